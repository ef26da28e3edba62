import session from 'express-session';
import { onTestFinished } from 'vitest';
import { clientOf, listen, shut } from '../../../support/http.js';
import { startSite } from '../../../support/site.js';
import { failure, handlerOf } from './handlers.js';
import { MIDDLEWARE, SETTINGS } from './middleware.js';

/** In the app without forefetch, its middleware is simply not there. */
const NO_ENGINE = { trigger: () => [], target: () => [], cache: () => [], isPrefetch: () => false };

function build(app, engine, plan, { state, sessions }) {
  const make = (...names) =>
    names.map((name) => MIDDLEWARE[name]({ state, sessions, isPrefetch: engine.isPrefetch }));
  for (const name of plan.settings) app.set(...SETTINGS[name]);
  for (const middleware of make(...plan.middleware)) app.use(middleware);

  app.get('/home', make('auth'), engine.trigger(), (req, res) => res.json({}));
  for (const route of plan.routes) {
    const behind = engine[route.behind]({ shared: route.shared });
    app.get(
      route.path,
      make(...route.before),
      behind,
      make(...route.after),
      handlerOf(route, state),
    );
  }

  const write = (req, res, next) => {
    const version = state.write(req.user?.id);
    return 'fail' in req.query ? next(failure()) : res.json({ version });
  };
  app.post('/data', make('auth'), engine.trigger(), write);
  app.put('/data', make('auth'), write);
  app.delete('/data', make('auth', 'userGuard'), write);
  app.post('/logout', make('auth'), (req, res) => {
    state.write(req.user?.id);
    delete req.user;
    if (req.session) req.session.destroy(() => res.sendStatus(204));
    else res.sendStatus(204);
  });
  app.post('/message', make('auth'), engine.trigger(), (req, res) => {
    req.flash?.('info', 'Saved');
    if (req.session) req.session.notice = 'Welcome';
    res.sendStatus(204);
  });
}

function rulesFor({ routes }) {
  const targets = routes.map(({ path }) => ({ route: path, keepQuery: true }));
  const triggers = [
    { route: '/home' },
    { method: 'POST', route: '/data' },
    { method: 'POST', route: '/message' },
  ];
  return { rules: triggers.map((trigger, index) => ({ name: `rule${index}`, trigger, targets })) };
}

/** `setup` is that of `startSite`. */
export const expressAdapter = (setup) => ({
  withEngine(plan, state) {
    const shared = { state, sessions: new session.MemoryStore() };
    // Neither limit should hold prefetches back: the more of them, the more is compared.
    const options = { rules: rulesFor(plan), userRate: 10_000, governor: false, ...plan.options };
    return startSite(setup, options, (app, prefetch) => build(app, prefetch, plan, shared));
  },

  async withoutEngine(plan, state) {
    const app = setup.express();
    app.set('env', 'test');
    build(app, NO_ENGINE, plan, { state, sessions: new session.MemoryStore() });
    const server = await listen(app);
    onTestFinished(() => shut(server));
    return { ...clientOf(server.address().port), idle: () => undefined };
  },
});

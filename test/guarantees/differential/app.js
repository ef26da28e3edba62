// Turns a plan into a list of routes, and has a file of `frameworks/` serve it. Steps and handlers are
// `(req, res, next)`, and the engine's middleware are `{ kind, options }`, as in `support/frameworks`.
import session from 'express-session';
import { onTestFinished } from 'vitest';
import { clientOf } from '../../support/http.js';
import { startSite } from '../../support/site.js';
import { failure, handlerOf } from './handlers.js';
import { MIDDLEWARE } from './middleware.js';

const TRIGGER = { kind: 'trigger' };

/** `engine()` gives the engine once it exists. */
function outlineOf(plan, { state, sessions, engine }) {
  const isPrefetch = (req) => engine()?.isPrefetch(req) ?? false;
  const tag = (req, name) => engine()?.tag(req, name);
  const make = (...names) =>
    names.flatMap((name) =>
      [MIDDLEWARE[name]({ state, sessions, isPrefetch })]
        .flat()
        .map((step) => Object.assign(step, { planned: name })),
    );

  const planned = plan.routes.map((route) => ({
    method: 'get',
    ...route,
    name: route.handler,
    before: make(...route.before),
    engine: [
      route.readOnly && { kind: 'readOnly' },
      route.triggers && TRIGGER,
      route.behind && {
        kind: route.behind,
        options:
          route.behind === 'noCache' ? undefined : { shared: route.shared, ...route.options },
      },
    ].filter(Boolean),
    after: make(...route.after),
    handler: handlerOf(route, { state, tag }),
  }));

  const fixed = (method, path, engine, handler, guards = []) => ({
    ...{ method, path, engine, handler },
    before: make('auth', ...guards),
    after: [],
  });
  const write = (req, res, next) => {
    const version = state.write(req.user?.id);
    return 'fail' in req.query ? next(failure()) : res.json({ version });
  };
  const routes = [
    fixed('get', '/home', [TRIGGER], (req, res) => res.json({})),
    ...planned,
    fixed('post', '/data', [TRIGGER], write),
    fixed('put', '/data', [], write),
    fixed('delete', '/data', [], write, ['userGuard']),
    fixed('post', '/logout', [], (req, res) => {
      state.write(req.user?.id);
      delete req.user;
      if (req.session) req.session.destroy(() => res.sendStatus(204));
      else res.sendStatus(204);
    }),
    fixed('post', '/message', [TRIGGER], (req, res) => {
      req.flash?.('info', 'Saved');
      if (req.session) req.session.notice = 'Welcome';
      res.sendStatus(204);
    }),
  ];
  if (plan.routes.some(({ handler }) => handler === 'shelf')) {
    const drops = { kind: 'invalidates', options: (req) => [`product:${req.params.id}`] };
    const raise = (req, res) => res.json({ price: state.raisePrice(req.params.id) });
    routes.push(fixed('put', '/products/:id', [drops], raise));
  }
  return {
    ...{ state, sessions, isPrefetch },
    settings: plan.settings,
    tracer: plan.tracer,
    used: make(...plan.middleware),
    routes: routes.filter((route) => !route.outer),
    // These are below /site, and all of that is behind one cache().
    site: {
      engine: [{ kind: 'cache', options: { shared: true } }],
      routes: routes.filter((route) => route.outer),
    },
  };
}

function rulesFor({ routes, rules = [] }) {
  const targets = routes
    .filter(({ path, fromHome }) => fromHome ?? path.startsWith('/route'))
    .map(({ path }) => ({ route: path, keepQuery: true }));
  const triggers = [
    { route: '/home' },
    { method: 'POST', route: '/data' },
    { method: 'POST', route: '/message' },
  ];
  const own = triggers.map((trigger, index) => ({ name: `rule${index}`, trigger, targets }));
  return { rules: [...own, ...rules] };
}

/** Without `options`, the app has no engine, and the engine's middleware is simply not there. */
async function start(setup, plan, shared, options) {
  const { serve } = await import(`./frameworks/${setup.framework}.js`);
  let started;
  const outline = outlineOf(plan, { ...shared, engine: () => started?.prefetch });
  if (!options)
    for (const part of [outline.site, ...outline.routes, ...outline.site.routes]) part.engine = [];
  return (started = await serve(setup, outline, options));
}

/** `setup` is that of `startSite`. */
export function withEngine(setup, plan, state) {
  const shared = { state, sessions: new session.MemoryStore() };
  // Neither limit should hold prefetches back: the more of them, the more is compared.
  const options = { rules: rulesFor(plan), userRate: 10_000, governor: false, ...plan.options };
  return startSite({ ...setup, start: (own, given) => start(own, plan, shared, given) }, options);
}

export async function withoutEngine(setup, plan, state) {
  const { server, stop } = await start(setup, plan, { state, sessions: new session.MemoryStore() });
  onTestFinished(stop);
  return { ...clientOf(server.address().port), idle: () => undefined };
}

import { AsyncLocalStorage } from 'node:async_hooks';
import { IncomingMessage, ServerResponse } from 'node:http';
import { rateLimit } from 'express-rate-limit';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';

const ok = (req, res) => res.json({});
const fromQuery = { strategy: 'fromQuery', key: 'to' };
const change = (action) => (req, res, next) => (req.url === '/b' && action(req), next());

describe.each(SETUPS)('$name', (setup) => {
  const start = (targets, build) =>
    startSite(setup, { rules: rule('/a', ...targets) }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      build(app, p);
    });
  const recorder = () => {
    const ran = [];
    return { ran, stray: (req, res) => (ran.push(req.originalUrl), res.end()) };
  };

  test('no value leads a prefetch to another handler or host', async () => {
    const { ran, stray } = recorder();
    const targets = [{ route: '/items/:id', params: { id: fromQuery } }, { url: fromQuery }];
    const site = await start(targets, (app, p) => {
      app.get(['/', '/logout', '/items', '/items/export'], stray);
      app.use('/items/purge', stray);
      app.get('/items/:id', p.target(), ok);
      app.use(stray);
    });
    const values = ['../logout', '..', '.', 'export', 'EXPORT', 'purge', '%2e%2e', '/logout', '/x'];
    for (const to of [...values, '/items/1/../../logout', `//127.0.0.1:${site.port}/logout`]) {
      await site.trigger(`/a?to=${encodeURIComponent(to)}`);
    }
    expect(ran).toEqual([]);
    expect((await site.get('/items/..%2Flogout')).outcome).toBe('hit');
  });

  test.each([
    ['a rewrite', change((req) => (req.url = '/logout')), [], []],
    ['a rewrite into a router', change((req) => (req.url = '/inner/logout')), [], []],
    ['a changed method', change((req) => (req.method = 'DELETE')), [], []],
    ["next('route') before the target", change(() => {}), (req, res, next) => next('route'), []],
    ["next('route') after the target", change(() => {}), [], (req, res, next) => next('route')],
  ])('%s does not lead a prefetch to a plain handler', async (_, first, before, after) => {
    const { ran, stray } = recorder();
    const site = await start(['/b'], (app, p) => {
      app.use(first);
      app.route('/b').get(before, p.target(), after, ok).delete(stray);
      app.get(['/b', '/logout'], stray);
      app.use('/inner', setup.express.Router().get('/logout', stray));
    });
    await site.trigger('/a');
    expect(ran).toEqual([]);
    expect(site.reasons('skipped')).toEqual(['not-a-target']);
    await site.get('/b');
    expect(ran).toEqual(['/b']);
  });

  test('a limiter and a counter that skip prefetches count the user’s requests, hits too', async () => {
    let views = 0;
    const site = await start(['/b'], (app, p) => {
      const count = (req, res, next) => ((views += p.isPrefetch(req) ? 0 : 1), next());
      app.get('/b', count, rateLimit({ limit: 2, skip: p.isPrefetch }), p.target(), ok);
    });
    const seen = [];
    for (let round = 0; round < 3; round++) {
      await site.trigger('/a');
      const { status, outcome } = await site.get('/b');
      seen.push(outcome ?? status);
    }
    expect([views, ...seen]).toEqual([3, 'hit', 'hit', 429]);
  });

  test.each([
    ['loopback', ['203.0.113.9', 'https', 'public.test']],
    [1, ['203.0.113.9', 'https', 'public.test']],
    [false, ['127.0.0.1', 'http', 'shop.test']],
  ])(
    'with trust proxy %s, a prefetch has the trigger’s ip, protocol and host',
    async (trust, json) => {
      const site = await start(['/b'], (app, p) => {
        app.set('trust proxy', trust);
        app.get('/b', p.target(), (req, res) => res.json([req.ip, req.protocol, req.hostname]));
      });
      const headers = {
        'x-forwarded-for': '198.51.100.1, 203.0.113.9',
        'x-forwarded-proto': 'https',
        'x-forwarded-host': 'public.test',
      };
      await site.trigger('/a', headers);
      expect(await site.get('/b', headers)).toMatchObject({ outcome: 'hit', json });
    },
  );

  test.each(['run', 'enterWith'])('a context made by %s reaches no later prefetch', async (how) => {
    const storage = new AsyncLocalStorage();
    const inherited = [];
    const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
      app.use(bearer, (req, res, next) => {
        if (p.isPrefetch(req)) inherited.push(storage.getStore());
        if (how === 'run') return storage.run(req.user.id, next);
        storage.enterWith(req.user.id);
        next();
      });
      app.get('/a', p.trigger(), ok);
      app.get('/b', p.target(), (req, res) => res.json(storage.getStore()));
    });
    for (const user of ['ann', 'bob']) await site.trigger('/a', as(user));
    expect(inherited).toEqual([undefined, undefined]);
    expect(await site.get('/b', as('bob'))).toMatchObject({ outcome: 'hit', json: 'bob' });
    storage.disable();
  });

  test('prefetches among real requests leave all correct, and no prototype changed', async () => {
    const site = await start(['/b'], (app, p) => {
      app.get('/b', bearer, p.target(), (req, res) => setImmediate(() => res.json(req.user.id)));
    });
    const { app } = site.worker;
    const { request, response } = setup.express;
    const shapes = () =>
      [
        IncomingMessage.prototype,
        ServerResponse.prototype,
        request,
        response,
        app.request,
        app.response,
      ].flatMap((object) => [Object.getPrototypeOf(object), ...Reflect.ownKeys(object)]);
    const before = shapes();
    const users = Array.from({ length: 30 }, (_, index) => `user${index}`);
    const visit = async (user, index) => {
      await (index % 2 ? site.trigger : site.get)('/a', as(user));
      return (await site.worker.get('/b', as(user))).json;
    };
    expect(await Promise.all(users.map(visit))).toEqual(users);
    expect(site.seen('hit').length).toBeGreaterThanOrEqual(15);
    expect(shapes().filter((part, index) => part !== before[index])).toEqual([]);
  });
});

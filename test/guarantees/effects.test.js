import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { limiter } from '../support/middleware.js';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';

const ok = (req, res) => res.json({});
const fromQuery = { strategy: 'fromQuery', key: 'to' };

describe.each(ALL_SETUPS)('$name', (setup) => {
  const start = (targets, build) =>
    startSite(setup, { rules: rule('/a', ...targets) }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      build(app, p);
    });

  test('no value leads a prefetch to another handler or host', async () => {
    const ran = [];
    const targets = [{ route: '/items/:id', params: { id: fromQuery } }, { url: fromQuery }];
    const site = await start(targets, (app, p) => {
      app.get(
        ['/', '/logout', '/items', '/items/export'],
        (req, res) => (ran.push(req.originalUrl), res.end()),
      );
      app.get('/items/:id', p.target(), ok);
    });
    const values = [
      '../logout',
      '..',
      '.',
      'export',
      'EXPORT',
      '%65xport',
      '%2e%2e',
      '/logout',
      '/x',
    ];
    for (const to of [
      ...values,
      '/items/%65xport',
      '/items/1/../../logout',
      `//127.0.0.1:${site.port}/logout`,
    ]) {
      await site.trigger(`/a?to=${encodeURIComponent(to)}`);
    }
    expect(ran).toEqual([]);
    expect((await site.get('/items/..%2Flogout')).outcome).toBe('hit');
  });

  test('a rule fires only for the route that it names', async () => {
    const site = await startSite(setup, { rules: rule('/articles/:slug', '/b') }, (app, p) => {
      for (const path of ['/articles/feed', '/articles/:slug']) app.get(path, p.trigger(), ok);
      app.get('/b', p.target(), ok);
    });
    await site.trigger('/articles/feed');
    expect(site.seen('queued')).toEqual([]);
    await site.trigger('/articles/tea');
    expect((await site.get('/b')).outcome).toBe('hit');
  });

  test('a limiter and a counter that skip prefetches count the user’s requests, hits too', async () => {
    let views = 0;
    const site = await start(['/b'], (app, p) => {
      const count = (req, res, next) => ((views += p.isPrefetch(req) ? 0 : 1), next());
      app.get('/b', count, limiter({ limit: 2, skip: p.isPrefetch }), p.target(), ok);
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

  test('prefetches among real requests leave all correct', async () => {
    const site = await start(['/b'], (app, p) => {
      app.get('/b', bearer, p.target(), (req, res) => setImmediate(() => res.json(req.user.id)));
    });
    const users = Array.from({ length: 30 }, (_, index) => `user${index}`);
    const visit = async (user, index) => {
      await (index % 2 ? site.trigger : site.get)('/a', as(user));
      return (await site.worker.get('/b', as(user))).json;
    };
    expect(await Promise.all(users.map(visit))).toEqual(users);
    expect(site.seen('hit').length).toBeGreaterThanOrEqual(15);
  });
});

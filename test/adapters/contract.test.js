// What the engine asks of an adapter, in `request/router.ts` and `request/state.ts`. Every framework
// gives the same answers here, so other tests need only a few of them.
import express5 from 'express';
import express4 from 'express4';
import express416 from 'express416';
import { describe, expect, test } from 'vitest';
import { as, contentOf } from '../support/http.js';
import { compression, session } from '../support/middleware.js';
import { bearer, gate, rule, startSite } from '../support/site.js';

const rules = rule('/start', { url: { strategy: 'fromQuery', key: 'to' } });
const ok = (req, res) => res.json({});

describe.each([
  ['Express 5', { framework: 'express', express: express5 }],
  ['Express 4.22', { framework: 'express', express: express4 }],
  ['Express 4.16', { framework: 'express', express: express416 }],
  ['Fastify', { framework: 'fastify' }],
  ['Nest on Express', { framework: 'nest', express: express5 }],
  ['Nest on Fastify', { framework: 'nest' }],
])('the adapter of %s', (_name, setup) => {
  /** `ran` has the URL of each request that came to a handler made by `noting`. */
  async function start(build) {
    const ran = [];
    const noting = (handler) => (req, res) => (ran.push(req.originalUrl), handler(req, res));
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      build(app, prefetch, noting);
      app.get('/start', bearer, prefetch.trigger(), ok);
    });
    const fetchAhead = (url, headers) => site.trigger(`/start?to=${url}`, headers);
    const outcomeOf = async (url, headers) => (await site.get(url, headers)).outcome;
    return { ...site, ran, fetchAhead, outcomeOf };
  }

  test('proves its patches, and names routes by their patterns', async () => {
    const site = await start((app, prefetch, noting) => {
      const describeRequest = (req, res) =>
        res.json({ id: req.params.id, user: req.user.id, ahead: prefetch.isPrefetch(req) });
      app.get('/items/:id', bearer, prefetch.target(), noting(describeRequest));
    });
    await site.fetchAhead('/items/7', as('ann'));
    const { outcome, json } = await site.get('/items/7', as('ann'));
    expect([outcome, json]).toEqual(['hit', { id: '7', user: 'ann', ahead: true }]);
    expect(site.ran).toEqual(['/items/7']);
    const named = ['stored', 'hit'].map((type) => site.seen(type)[0].route);
    expect(named).toEqual(['/items/:id', '/items/:id']);
    expect((await site.prefetch.stats()).problems).toEqual([]);
  });

  test('dispatches to no handler that lacks a target', async () => {
    const site = await start((app, prefetch, noting) => {
      app.get('/items/export', noting(ok));
      app.get('/items/:id', prefetch.target(), noting(ok));
      app.get('/exempt', prefetch.noCache(), prefetch.target(), noting(ok));
      app.post('/write', prefetch.target(), noting(ok));
    });
    const urls = ['/items/export', '/exempt', '/write', '/nowhere'];
    for (const url of urls) await site.fetchAhead(url, as('ann'));
    expect([site.ran, site.reasons('skipped')]).toEqual([[], urls.map(() => 'not-a-target')]);
  });

  test('runs auth for a prefetch and for a hit, and shows its user', async () => {
    const tokens = new Map([['Bearer t', 'ann']]);
    const auth = (req, res, next) => {
      const id = tokens.get(req.headers.authorization);
      if (!id) return res.sendStatus(401);
      req.user = { id };
      next();
    };
    const site = await start((app, prefetch, noting) => {
      const whoIsIt = (req, res) => res.json(req.user);
      app.get('/me', auth, prefetch.cache(), noting(whoIsIt));
    });
    await site.fetchAhead('/me', as('nobody'));
    await site.fetchAhead('/me', as('t'));
    expect([await site.outcomeOf('/me', as('t')), site.ran]).toEqual(['hit', ['/me']]);
    tokens.set('Bearer t', 'bob');
    expect((await site.get('/me', as('t'))).json).toEqual({ id: 'bob' });
    tokens.clear();
    expect((await site.get('/me', as('t'))).status).toBe(401);
  });

  test('sees a writer who is known only between two steps', async () => {
    const ann = (req, res, next) => ((req.user = { id: 'ann' }), next());
    const site = await start((app, prefetch) => {
      app.get('/me', ann, prefetch.cache(), ok);
      app.post('/search', ann, prefetch.readOnly(), ok);
      app.post(
        '/logout',
        ann,
        prefetch.trigger(),
        (req, res) => ((req.user = undefined), res.json({})),
      );
    });
    await site.get('/me', as('phone'));
    await site.post('/search', as('laptop'));
    expect(await site.outcomeOf('/me', as('phone'))).toBe('hit');
    await site.post('/logout', as('laptop'));
    expect(await site.outcomeOf('/me', as('phone'))).toBe('miss');
  });

  test('shows which headers the handler read', async () => {
    const site = await start((app, prefetch) => {
      app.get('/plan', bearer, prefetch.cache(), (req, res) => res.json([req.headers['x-plan']]));
    });
    await site.fetchAhead('/plan', as('ann', { 'x-plan': 'free', 'x-unread': '1' }));
    expect(await site.outcomeOf('/plan', as('ann', { 'x-plan': 'free', 'x-unread': '2' }))).toBe(
      'hit',
    );
    expect((await site.get('/plan', as('ann', { 'x-plan': 'paid' }))).json).toEqual(['paid']);
  });

  test('captures the handler’s response, inside the middleware that runs again', async () => {
    const handlers = {
      '/json': (req, res) => res.set('X-Own', 'yes').json({ text: 'é'.repeat(2000) }),
      '/bytes': (req, res) => res.type('text').send(Buffer.from([0, 255, 1])),
      '/stream': (req, res) => (res.type('text').write('one'.repeat(1000)), res.end('two')),
    };
    let requests = 0;
    const site = await start((app, prefetch) => {
      app.use(compression(), (req, res, next) => (res.set('X-Count', `${++requests}`), next()));
      for (const [path, handler] of Object.entries(handlers))
        app.get(path, bearer, prefetch.target(), handler);
    });
    const headers = as('ann', { 'accept-encoding': 'gzip' });
    for (const path of Object.keys(handlers)) {
      await site.fetchAhead(path, headers);
      const [hit, live] = [await site.get(path, headers), await site.get(path, headers)];
      expect([hit.outcome, live.outcome], path).toEqual(['hit', 'miss']);
      expect(hit.headers['x-count'], path).toBe(`${requests - 1}`);
      hit.headers['x-count'] = live.headers['x-count'];
      expect(contentOf(hit), path).toEqual(contentOf(live));
    }
  });

  test('tells of a response that cannot be replayed', async () => {
    const site = await start((app, prefetch) => {
      app.get('/cookie', bearer, prefetch.cache(), (req, res) => res.cookie('a', '1').json({}));
      app.get('/failed', bearer, prefetch.cache(), (req, res) => res.sendStatus(500));
    });
    for (const path of ['/cookie', '/failed']) await site.fetchAhead(path, as('ann'));
    expect([site.reasons('uncacheable'), site.seen('stored')]).toEqual([
      ['set-cookie', 'status'],
      [],
    ]);
  });

  test('answers a HEAD and a waiting request from the GET’s run', async () => {
    const handler = gate();
    const site = await start((app, prefetch, noting) => {
      const slow = (req, res) => handler.pass().then(() => res.json({}));
      app.get('/slow', bearer, prefetch.cache(), noting(slow));
    });
    await site.get('/start?to=/slow', as('ann'));
    await handler.reached;
    const waiting = site.get('/slow', as('ann'));
    handler.open();
    expect((await waiting).json).toEqual({});
    const { outcome, bytes } = await site.send('HEAD', '/slow', as('ann'));
    expect([outcome, bytes.length, site.ran]).toEqual(['hit', 0, ['/slow']]);
  });

  test('shows the session, and keeps a prefetch from saving it', async () => {
    const site = await start((app, prefetch) => {
      app.use(session());
      app.post('/login', (req, res) => ((req.session.visits = 0), res.json({})));
      app.get('/read', prefetch.target(), (req, res) => res.json([req.session.visits]));
      app.get('/count', prefetch.target(), (req, res) => res.json([++req.session.visits]));
    });
    const { cookie } = await site.post('/login');
    for (const path of ['/count', '/read']) await site.fetchAhead(path, { cookie });
    const { outcome, json } = await site.get('/read', { cookie });
    expect([outcome, json, site.reasons('uncacheable')]).toEqual(['hit', [0], ['session-changed']]);
    await site.fetchAhead('/read', { cookie });
    await site.get('/count', { cookie });
    expect((await site.get('/read', { cookie })).json).toEqual([1]);
  });

  test('serves the engine’s own routes, and runs invalidates()', async () => {
    const site = await start((app, prefetch) => {
      app.get('/list', bearer, prefetch.cache({ tags: ['list'] }), ok);
      app.post('/add', bearer, prefetch.invalidates(['list']), ok);
      app.post('/hint', bearer, prefetch.signal());
      app.get('/metrics', prefetch.metrics());
    });
    expect((await site.post('/hint', as('ann'), { urls: ['/list'] })).status).toBe(202);
    await site.idle();
    expect(await site.outcomeOf('/list', as('ann'))).toBe('hit');
    await site.post('/add', as('bob'));
    expect(await site.outcomeOf('/list', as('ann'))).toBe('miss');
    expect((await site.get('/metrics')).text).toContain('forefetch_');
  });
});

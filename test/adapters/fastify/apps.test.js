import { once } from 'node:events';
import http2 from 'node:http2';
import { text } from 'node:stream/consumers';
import { setImmediate } from 'node:timers/promises';
import cookie from '@fastify/cookie';
import session from '@fastify/session';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as, HOST, outcomeOf } from '../../support/http.js';
import { gate, rule, SECRET, setupsFor } from '../../support/site.js';
import { auth, ok, startFastify } from './support.js';

const ann = as('ann');

const byHeader = (name, header) => ({
  name,
  storage: () => new Map(),
  deriveConstraint: ({ headers }) => headers[header],
});

describe.each(setupsFor('fastify'))('$name', (setup) => {
  const start = (build, options) => startFastify(setup, build, options);
  const withWrite = (app, p) => {
    app.get('/b', { preHandler: [auth, p.target()] }, async ({ user }) => user);
    app.post('/write', ok);
  };

  test('a plugin’s cache() covers its own routes, under their prefix', async () => {
    const build = (app, p) => {
      const shop = async (scope) => {
        scope.get('/early', ok).get('/live', { preHandler: p.noCache() }, ok);
        scope.addHook('preHandler', p.cache());
        scope.register(async (inner) => inner.get('/', ok), { prefix: '/inner' });
      };
      app.register(shop, { prefix: '/shops/:shop' }).get('/outside', ok);
    };
    const site = await start(build, { rules: rule('/a', '/shops/1/inner') });
    await site.trigger('/a');
    const seen = [];
    for (const path of ['/inner', '/early', '/early', '/live', '/live'])
      seen.push((await site.trigger(`/shops/1${path}`)).outcome);
    expect(seen).toEqual(['hit', 'miss', 'hit', 'bypass', 'bypass']);
    expect(site.seen('hit')[1].route).toBe('/shops/:shop/early');
    expect((await site.get('/outside')).outcome).toBeUndefined();
  });

  test('a write counts on a route that was added before the plugin', async () => {
    const before = (app) => app.register(async (scope) => scope.post('/early', ok));
    const site = await start(withWrite, { before });
    await site.trigger('/a', ann);
    await site.post('/early', ann);
    expect([site.seen('stored').length, (await site.get('/b', ann)).outcome]).toEqual([1, 'miss']);
  });

  test.each([
    ['a callback', (target) => (request, reply, done) => target(request, reply, done)],
    ['an async hook', (target) => async (request, reply) => await target(request, reply)],
  ])('a target wrapped in %s is prefetched once a client has passed it', async (_, wrapped) => {
    let runs = 0;
    const onSend = async () => void (await setImmediate());
    const site = await start((app, p) =>
      app.get('/b', { preHandler: wrapped(p.target()), onSend }, async () => ++runs),
    );
    expect(await site.get('/b', as('bob'))).toMatchObject({ outcome: 'miss', json: 1 });
    await expect.poll(async () => (await site.trigger('/a'), site.seen('stored'))).toHaveLength(1);
    expect([(await site.get('/b')).json, runs]).toEqual([2, 2]);
  });

  test('a header schema validates a hit too, and its header is part of the entry', async () => {
    const properties = { 'x-size': { type: 'integer', default: 10 } };
    const schema = { headers: { type: 'object', properties } };
    const site = await start((app, p) =>
      app.get('/b', { schema, preHandler: p.cache() }, async ({ headers }) => [headers['x-size']]),
    );
    const seen = [];
    for (const size of ['1', '2', undefined, '1', undefined, 'many']) {
      const { outcome, status, json } = await site.trigger('/b', size && { 'x-size': size });
      seen.push(outcome ? `${outcome} ${json}` : status);
    }
    expect(seen).toEqual(['miss 1', 'miss 2', 'miss 10', 'hit 1', 'hit 10', 400]);
  });

  test('routes that a constraint tells apart share no entry, and a plain one is not prefetched', async () => {
    const ran = [];
    const site = await start((app, p) => {
      app.addConstraintStrategy(byHeader('plan', 'x-plan'));
      const cache = p.cache();
      for (const [plan, preHandler] of [
        ['gold', cache],
        ['tin', cache],
        ['free', []],
      ])
        app.get('/b', { constraints: { plan }, preHandler }, async () => (ran.push(plan), plan));
    });
    const asking = (plan) => ({ 'x-plan': plan });
    expect((await site.hit(asking('gold'))).text).toBe('gold');
    expect(await site.get('/b', asking('tin'))).toMatchObject({ outcome: 'miss', text: 'tin' });
    await site.trigger('/a', asking('free'));
    expect(ran).toEqual(['gold', 'tin']);
  });

  test('URLs that rewriteUrl tells apart by a header share no entry', async () => {
    const rewriteUrl = ({ url, headers }) => (url === '/b' ? `/plans/${headers['x-plan']}` : url);
    const build = (app, p) =>
      app.get('/plans/:plan', { preHandler: p.cache() }, async ({ params }) => params.plan);
    const site = await start(build, { server: { rewriteUrl } });
    const seen = [];
    for (const plan of ['gold', 'tin', 'gold']) {
      const { outcome, text } = await site.trigger('/b', { 'x-plan': plan });
      seen.push(`${outcome} ${text}`);
    }
    expect(seen).toEqual(['miss gold', 'miss tin', 'hit gold']);
  });

  test('callNotFound() does not lead a prefetch to the not-found handler', async () => {
    const ran = [];
    const site = await start((app, p) => {
      app.setNotFoundHandler(async ({ url }) => ran.push(url));
      app.get(
        '/b',
        { preHandler: [(request, reply) => void reply.callNotFound(), p.target()] },
        ok,
      );
    });
    await site.trigger('/a');
    expect([ran, site.reasons('skipped')]).toEqual([[], ['not-a-target']]);
    await site.get('/b');
    expect(ran).toEqual(['/b']);
  });

  test('Fastify’s logger keeps no client from a shared entry, and has no complaint', async () => {
    const lines = [];
    const logger = { stream: { write: (line) => lines.push(JSON.parse(line)) } };
    const build = (app, p) => app.get('/b', { preHandler: p.cache({ shared: true }) }, ok);
    const site = await start(build, { server: { logger, trustProxy: true } });
    await site.trigger('/a', { 'x-forwarded-for': '203.0.113.1' });
    expect((await site.get('/b', { 'x-forwarded-for': '203.0.113.2' })).outcome).toBe('hit');
    expect(lines.filter(({ level }) => level > 30)).toEqual([]);
    expect(lines.at(-1).msg).toBe('request completed');
  });

  test('a session plugin from before ours is not saved by a prefetch', async () => {
    const store = new session.MemoryStore();
    const slow = gate();
    const before = (app) =>
      app.register(cookie).register(session, { store, secret: SECRET, cookie: { secure: false } });
    const build = (app, p) => {
      app.get('/login', async (request) => (request.session.user = 'ann'));
      app.post('/logout', (request) => request.session.destroy());
      app.get('/b', { preHandler: p.target() }, async (request) => {
        if (request.query.slow) await slow.pass();
        return [request.session.user];
      });
    };
    const site = await start(build, { before });
    const headers = { cookie: (await site.get('/login')).cookie };
    expect(await site.hit(headers)).toMatchObject({ json: ['ann'], cookie: headers.cookie });
    await site.get('/a?slow=1', headers);
    await slow.reached;
    await site.post('/logout', headers);
    slow.open();
    await site.idle();
    expect(store.store.size).toBe(0);
  });

  test('inject() triggers, hits, fills and writes', async () => {
    const site = await start((app, p) => {
      withWrite(app, p);
      app.get('/c', { preHandler: p.cache() }, ok);
    });
    const inject = async (method, url) => {
      const { statusCode, headers } = await site.app.inject({ method, url, headers: ann });
      await site.idle();
      return outcomeOf(headers['cache-status']) ?? statusCode;
    };
    const seen = [];
    for (const line of [
      'GET /a',
      'GET /b',
      'GET /c',
      'GET /c',
      'GET /a',
      'POST /write',
      'GET /b',
      'GET /c',
    ])
      seen.push(await inject(...line.split(' ')));
    expect(seen).toEqual([200, 'hit', 'miss', 'hit', 200, 200, 'miss', 'miss']);
  });

  test('on HTTP/2 a trigger leads to a hit, cache() fills, and a write drops both', async () => {
    const build = (app, p) => (withWrite(app, p), app.get('/c', { preHandler: p.cache() }, ok));
    const site = await start(build, { server: { http2: true, forceCloseConnections: undefined } });
    const client = http2.connect(`http://127.0.0.1:${site.port}`);
    onTestFinished(() => client.destroy());
    const send = async (method, path) => {
      const stream = client
        .request({ ':method': method, ':path': path, ':authority': HOST, ...ann })
        .end();
      const [headers] = await once(stream, 'response');
      return [outcomeOf(headers['cache-status']), await text(stream)];
    };
    const stored = (count) => expect.poll(() => site.seen('stored')).toHaveLength(count);
    await send('GET', '/a');
    await stored(1);
    expect(await send('GET', '/b')).toEqual(['hit', '{"id":"ann"}']);
    await send('GET', '/c');
    await stored(2);
    expect(await send('GET', '/c')).toEqual(['hit', '{}']);
    await send('POST', '/write');
    expect(await send('GET', '/c')).toEqual(['miss', '{}']);
  });

  test('closing the app closes the engine', async () => {
    const site = await start(withWrite);
    await site.worker.app.close();
    await expect(site.worker.prefetch.startWorker()).rejects.toThrow(/closed/);
  });

  test('with enabled: false every request passes through', async () => {
    const site = await startFastify({ ...setup, worker: false }, withWrite, { enabled: false });
    await site.trigger('/a', ann);
    expect(await site.get('/b', ann)).toMatchObject({ outcome: undefined, json: { id: 'ann' } });
    expect(site.events).toEqual([]);
  });
});

test('a faulty option, or a second registration, stops the app from starting', async () => {
  const faulty = Fastify().register(forefetch, { rules: [], ttl: 'soon' });
  await expect(faulty.ready()).rejects.toThrow(/"ttl"/);
  const twice = Fastify().register(forefetch, { rules: [] }).register(forefetch, { rules: [] });
  onTestFinished(() => twice.prefetch.close());
  await expect(twice.ready()).rejects.toThrow(/registered twice/);
});

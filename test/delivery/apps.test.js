import { once } from 'node:events';
import { connect } from 'node:http2';
import { text } from 'node:stream/consumers';
import { Controller, Get, Post, Req, Res } from '@nestjs/common';
import { Router } from 'express';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { ForefetchModule, ForefetchService, Target } from 'forefetch/nest';
import { map } from 'rxjs';
import { describe, expect, onTestFinished, test } from 'vitest';
import * as nest from '../support/frameworks/nest-app.js';
import { as } from '../support/http.js';
import { cors, limiter } from '../support/middleware.js';
import { ALL_SETUPS, gate, redisOptions, rule, setupsFor } from '../support/site.js';
import { slowRedis } from '../support/slow-redis.js';
import { after, CHAIN, delivered, order, parcelsIn, startDelivering } from './support.js';

const PAGE = 'https://app.example';
const ELSEWHERE = { origin: PAGE, 'sec-fetch-site': 'cross-site' };
const urlsOf = (parcels) => parcels.map(({ url }) => url).toSorted();

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('odd URLs are delivered as a browser writes them, or passed over', async () => {
    const site = await startDelivering(setup, {
      rules: rule('/p/:id', '/c'),
      more: (app, prefetch) => app.get('/p/:id', prefetch.target(), (req, res) => res.json(1)),
    });
    const odd = ['/p/%E0%A4%A', '/p/%', '//[', '', '\ud800', '/p/\0'];
    const urls = ['/p/é', "/b?q=it's ☃", ...odd.slice(0, 5)];
    const asked = { urls, used: odd, have: odd, after: odd.map((url) => ({ method: url, url })) };
    const parcels = await delivered(site, as('ann'), asked);
    expect(urlsOf(parcels)).toEqual(['/b?q=it%27s%20%E2%98%83', '/p/%C3%A9']);
    await site.idle();
  });

  test('cache() is delivered, shared or not, and each use is one hit', async () => {
    const site = await startDelivering(setup, {
      more(app, prefetch) {
        app.get('/own', prefetch.cache(), (req, res) => res.json(req.user.id));
        app.get('/all', prefetch.cache({ shared: true }), (req, res) => res.json('all'));
      },
    });
    const urls = ['/all', '/own'];
    for (const user of ['ann', 'bob']) {
      const parcels = await delivered(site, as(user), { urls });
      expect(parcels.map(({ body }) => body).toSorted()).toEqual(['"all"', `"${user}"`]);
    }
    await delivered(site, as('ann'), { used: urls });
    await site.idle();
    expect(site.seen('hit').map(({ path }) => path)).toEqual(urls);
  });

  test('a use that auth refuses is not counted', async () => {
    const auth = (req, res, next) => (req.user.id === 'ann' ? next() : res.sendStatus(401));
    const site = await startDelivering(setup, {
      more: (app, prefetch) => app.get('/own', auth, prefetch.target(), (req, res) => res.json(1)),
    });
    await delivered(site, as('ann'), { urls: ['/own', '/b'] });
    for (const user of ['eve', 'ann']) await delivered(site, as(user), { used: ['/own'] });
    await site.idle();
    await expect.poll(() => site.prefetch.stats()).toMatchObject({ totals: { used: 1 } });
    expect((await site.prefetch.stats()).delivery).toMatchObject({ sent: 2, used: 1 });
  });
});

test.each(setupsFor('nest'))('a preflight runs no handler on $name', async (setup) => {
  const allow = (req, res, next) => (res.set('Access-Control-Allow-Origin', PAGE), next());
  const site = await startDelivering(setup, {
    top: [allow],
    signal: { origins: PAGE },
    more: (app, prefetch, runs) =>
      app.all('/any', prefetch.target(), (req, res) => res.json(runs.push(req.method))),
  });
  expect(await delivered(site, as('ann', ELSEWHERE), { urls: ['/any'] })).toEqual([]);
  expect(site.runs).toEqual(['GET']);
});

test.each(setupsFor('nest'))('enableCors() and an interceptor count on $name', async (setup) => {
  const routes = nest.controller([Controller()], {
    hints: [Post('hints'), [Req(), Res()], (req, res) => signal(req, res)],
    one: [Get('one'), Target(), () => 1],
  });
  const root = nest.moduleOf({
    imports: [ForefetchModule.forRoot({ rules: [] })],
    controllers: [routes],
  });
  const app = await nest.createApp(root, await nest.adapterFor(setup));
  const signal = app.get(ForefetchService).signal({ deliver: true, origins: PAGE });
  app.enableCors({ origin: PAGE });
  app.useGlobalInterceptors({
    intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))),
  });
  const { server, stop } = await nest.serve(app);
  onTestFinished(stop);
  const parcels = await delivered(server.address(), as('ann', ELSEWHERE), { urls: ['/one'] });
  expect(parcels).toMatchObject([{ body: '{"data":1}' }]);
});

test('a preflight reaches neither a mounted handler nor the app’s catch-all', async () => {
  const site = await startDelivering(
    {},
    {
      signal: { origins: PAGE },
      more(app, prefetch, runs) {
        const answer = (req, res) => res.json(runs.push(`${req.method} ${req.originalUrl}`));
        const allow = cors({ origin: PAGE, preflightContinue: true });
        app.use('/mounted', allow, prefetch.target(), answer);
        app.use(answer);
      },
    },
  );
  await delivered(site, as('ann', ELSEWHERE), { urls: ['/mounted', '/b'] });
  expect(site.runs.toSorted()).toEqual(['/b', 'GET /mounted']);
});

test('a router under a prefix delivers, behind a limiter that skips prefetches', async () => {
  const site = await startDelivering(
    {},
    {
      rules: rule('/api/x', { route: '/api/y', early: true }),
      more(app, prefetch) {
        const router = Router().use(limiter({ limit: 1, skip: prefetch.isPrefetch }));
        app.use('/api', router);
        router.get(['/x', '/y'], prefetch.target(), (req, res) => res.json(req.path));
      },
    },
  );
  const stream = await order(site, as('ann'), after('/api/x'));
  await site.get('/api/x', as('ann'));
  expect(urlsOf(parcelsIn(await stream.ended))).toEqual(['/api/y']);
});

test('a hidden target is delivered by a process that has not seen it', async () => {
  const site = await startDelivering(
    { backend: 'redis' },
    {
      more(app, prefetch) {
        const target = prefetch.target();
        const wrapped = (req, res, next) => target(req, res, next);
        app.get('/hidden', wrapped, (req, res) => res.json(1));
      },
    },
  );
  const other = await site.another();
  await site.trigger('/hidden', as('bob'));
  expect(await delivered(other, as('ann'), { urls: ['/hidden'] })).toHaveLength(1);
});

test('a client’s uses cannot pile up behind slow middleware', async () => {
  const held = gate();
  const reached = [];
  const slow = (req, res, next) => (reached.push(req.user.id), held.pass().then(next));
  const site = await startDelivering(
    {},
    { more: (app, prefetch) => app.get('/own', slow, prefetch.target(), (req, res) => res.end()) },
  );
  for (const user of [...Array(10).fill('eve'), 'ann'])
    await delivered(site, as(user), { used: ['/own'] });
  expect(reached).toEqual(['eve', 'eve', 'eve', 'eve', 'ann']);
  expect(site.reasons('dropped')).toEqual(Array(6).fill('busy'));
});

test('what was promised is called off when the store stalls', async () => {
  const { url, stall } = await slowRedis();
  const options = { ...redisOptions(), redis: url, storeTimeout: '500ms' };
  const site = await startDelivering({ backend: 'redis' }, options);
  site.holds.set('/b', gate());
  const stream = await order(site, as('ann'), { urls: ['/b'] });
  await stream.has({ coming: '/b' });
  const resume = stall();
  const events = await stream.ended.finally(resume);
  expect(events).toEqual([{ coming: '/b' }, { gone: '/b' }, { end: 'idle' }]);
});

test('close() ends the streams that are open', async () => {
  const site = await startDelivering({}, { rules: CHAIN });
  site.holds.set('/b', gate());
  const stream = await order(site, as('ann'), { urls: ['/b'] });
  await stream.has({ coming: '/b' });
  await site.prefetch.close({ drain: 0 });
  expect((await stream.ended).at(-1)).toEqual({ end: 'done' });
  expect(site.logs).toEqual([]);
});

test('on HTTP/2, a stream that is not read keeps its place', async () => {
  const app = Fastify({ http2: true });
  await app.register(forefetch, { rules: [] });
  const { prefetch } = app;
  app.post('/hints', prefetch.signal({ deliver: true }));
  app.get('/big', { preHandler: prefetch.target() }, async () => 'x'.repeat(200_000));
  const client = connect(await app.listen({ port: 0, host: '127.0.0.1' }));
  onTestFinished(() => (client.destroy(), app.close()));
  async function open(n) {
    const headers = { ':method': 'POST', ':path': '/hints', 'content-type': 'application/json' };
    const stream = client.request({ ...headers, authorization: 'Bearer ann' });
    stream.end(JSON.stringify({ urls: [`/big?${n}`], deliver: {} }));
    const [{ ':status': status }] = await once(stream, 'response');
    return { stream, status };
  }
  const unread = await Promise.all([1, 2, 3, 4].map(open));
  await expect.poll(() => prefetch.stats()).toMatchObject({ delivery: { sent: 4 } });
  await prefetch.idle();
  expect((await open(5)).status).toBe(202);
  for (const body of await Promise.all(unread.map(({ stream }) => text(stream))))
    expect(body).toMatch(/"url":"\/big\?\d".*"end":"done"/s);
  await expect.poll(async () => (await open(6)).status).toBe(200);
});

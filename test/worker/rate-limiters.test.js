import fastifyRateLimit from '@fastify/rate-limit';
import { APP_GUARD } from '@nestjs/core';
import { ThrottlerGuard, ThrottlerModule } from '@nestjs/throttler';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { ForefetchModule, ForefetchService, Target } from 'forefetch/nest';
import { expect, test } from 'vitest';
import { routeB, startNest } from '../adapters/nest/support.js';
import { as } from '../support/http.js';
import { limiter } from '../support/middleware.js';
import { rule, startSite } from '../support/site.js';

const rules = rule('/a', '/b');
const tokenOf = (req) => req.headers.authorization;

const onExpress = (options) => (cured) =>
  startSite({ backend: 'redis' }, { rules }, (app, p) => {
    app.use(
      limiter({
        limit: 20,
        keyGenerator: tokenOf,
        ...options,
        ...(cured && { skip: p.isPrefetch }),
      }),
    );
    app.get('/a', p.trigger(), (req, res) => res.json({}));
    app.get('/b', p.target(), (req, res) => res.json({}));
  });

function onFastify(cured) {
  async function start(_, options) {
    const app = Fastify({ forceCloseConnections: true });
    await app.register(forefetch, options);
    const cure = cured && { allowList: (request) => app.prefetch.isPrefetch(request) };
    await app.register(fastifyRateLimit, { max: 20, keyGenerator: tokenOf, ...cure });
    app.get('/a', { preHandler: app.prefetch.trigger() }, async () => ({}));
    app.get('/b', { preHandler: app.prefetch.target() }, async () => ({}));
    await app.listen({ port: 0, host: '127.0.0.1' });
    return { app, server: app.server, prefetch: app.prefetch, stop: () => app.close() };
  }
  return startSite({ start }, { rules });
}

const onNest = (cured) =>
  startNest({ express: true }, (options) => ({
    imports: [
      ForefetchModule.forRoot(options),
      ThrottlerModule.forRootAsync({
        inject: [ForefetchService],
        useFactory: (service) => ({
          throttlers: [{ limit: 20, ttl: 60_000 }],
          getTracker: tokenOf,
          skipIf: (context) => cured && service.isPrefetch(context.switchToHttp().getRequest()),
        }),
      }),
    ],
    providers: [{ provide: APP_GUARD, useClass: ThrottlerGuard }],
    controllers: [routeB(Target(), () => ({}))],
  }));

async function visits(site, user, count) {
  const outcomes = [];
  while (outcomes.length < count) {
    await site.trigger('/a', as(user));
    outcomes.push((await site.get('/b', as(user))).outcome);
  }
  return outcomes;
}

test.each([
  ['express-rate-limit', onExpress({}), 'skip: prefetch.isPrefetch'],
  ['express-rate-limit, without headers,', onExpress({ legacyHeaders: false }), 'skip:'],
  ['@fastify/rate-limit', onFastify, 'allowList:'],
  ['@nestjs/throttler', onNest, 'skipIf:'],
])('once %s counts a prefetch, that user’s stop, and the cure works', async (_, start, cure) => {
  const site = await start(false);
  expect(await visits(site, 'ann', 9)).toEqual(['hit', ...Array(8).fill('miss')]);
  expect(await visits(site, 'bob', 1)).toEqual(['hit']);
  const warnings = site.logs.filter(({ fields }) => fields.code === 'rate-limited');
  expect(warnings.map(({ message }) => message)).toEqual([expect.stringContaining(cure)]);

  const cured = await start(true);
  expect(await visits(cured, 'ann', 3)).toEqual(['hit', 'hit', 'hit']);
  expect(cured.logs.filter(({ fields }) => fields.code === 'rate-limited')).toEqual([]);
});

test.each([
  { RateLimit: 'limit=300, remaining=290, reset=9' },
  { RateLimit: '"a"; r=290; t=9', 'RateLimit-Policy': '"a"; q=300; w=60' },
])('prefetches may spend a hundredth of the quota in %j', async (headers) => {
  const site = await startSite({}, { rules }, (app, p) => {
    app.use((req, res, next) => (res.set(headers), next()));
    app.get('/a', p.trigger(), (req, res) => res.json({}));
    app.get('/b', p.target(), (req, res) => res.json({}));
  });
  expect(await visits(site, 'ann', 4)).toEqual(['hit', 'hit', 'hit', 'miss']);
});

import { FastifyOtelInstrumentation } from '@fastify/otel';
import * as nest from '@nestjs/common';
import * as Sentry from '@sentry/node';
import express from 'express';
import { ForefetchService, NoCache } from 'forefetch/nest';
import { describe, expect, test } from 'vitest';
import { as, HOST } from '../support/http.js';
import { startSite } from '../support/site.js';
import { auth, ok, startFastify } from './fastify/support.js';
import { routeB, startNest } from './nest/support.js';

const otel = (app) => app.register(new FastifyOtelInstrumentation().plugin());
const wrapped = (middleware) => (req, res, next) => middleware(req, res, next);
const login = (req, res, next) => (req.headers.authorization ? next() : res.redirect('/login'));
const account = (req, res) => void res.send({ for: req.headers.authorization });
const SHARED = { shared: true, lifetime: '1m', statuses: [200, 302] };

async function expectOwnAnswers(site, path) {
  for (const _ of [1, 2]) {
    expect((await site.trigger(path)).status).toBe(302);
    expect((await site.trigger(path, as('ann'))).json).toEqual({ for: 'Bearer ann' });
  }
}

/** Sentry stays on for the rest of the process, so it comes last. */
const TRACERS = {
  '@fastify/otel, registered first': { before: otel },
  '@fastify/otel, registered second': { after: otel },
  Sentry: {
    init: () =>
      Sentry.init({
        dsn: 'http://key@127.0.0.1/1',
        transport: () => ({ send: async () => ({}), flush: async () => true }),
        tracesSampleRate: 1,
        defaultIntegrations: false,
        integrations: [Sentry.fastifyIntegration()],
      }),
  },
};

describe('a wrapper that hides noCache() behind a shared cache', () => {
  test.each([
    ['on the route', (app, p) => app.get('/b', login, wrapped(p.noCache()), account)],
    ['mounted', (app, p) => app.use(login, wrapped(p.noCache())).get('/b', account)],
  ])('on Express, with the login %s, gives no member a guest’s redirect', async (_, add) => {
    const site = await startSite({}, {}, (app, p) => add(app.use(p.cache(SHARED)), p));
    await expectOwnAnswers(site, '/b');
  });

  test('nor on Fastify', async () => {
    const site = await startFastify({}, (app, p) => {
      app.addHook('preHandler', p.cache(SHARED));
      app.get('/b', { preHandler: [login, wrapped(p.noCache())] }, account);
    });
    await expectOwnAnswers(site, '/b');
  });

  test('nor on Nest, where the login is a guard', async () => {
    const guard = {
      canActivate: (context) =>
        new Promise((pass) => login(...context.getArgs().slice(0, 2), () => pass(true))),
    };
    const route = routeB(nest.UseGuards(guard), NoCache(), [nest.Req(), nest.Res()], account);
    const main = (app) => app.use(app.get(ForefetchService).cache(SHARED));
    const site = await startNest({ express }, () => ({ controllers: [route] }), { main });
    for (const { route } of site.app.getHttpAdapter().getInstance().router.stack)
      for (const layer of route?.stack ?? []) layer.handle = wrapped(layer.handle);
    await expectOwnAnswers(site, '/b');
  });
});

describe.each(Object.keys(TRACERS))('Fastify under %s', (name) => {
  const { init, before, after } = TRACERS[name];

  test('finds every hook of the engine’s, without having seen a request', async () => {
    init?.();
    const build = async (app, p) => {
      await after?.(app);
      app.post('/hints', p.signal());
      app.get('/b', { preHandler: [auth, p.target()] }, ok);
      await app.register(async (cached) => {
        cached.addHook('preHandler', p.cache(SHARED));
        cached.get('/public', ok);
        cached.get('/account', { preHandler: [login, p.noCache()] }, account);
      });
    };
    const site = await startFastify({}, build, { before });
    expect(site.app.hasRequestDecorator('opentelemetry')).toBe(true);

    await site.hit(as('ann'));
    await site.prefetch.warm([`http://${HOST}/public`]);
    await site.idle();
    expect((await site.get('/public')).outcome).toBe('hit');
    expect((await site.get('/account')).outcome).toBe('bypass');
    await expectOwnAnswers(site, '/account');
    const hint = await site.post('/hints', as('ann'), { urls: ['/b'] });
    expect(hint.status).toBe(202);
  });
});

import { Readable } from 'node:stream';
import * as nest from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR } from '@nestjs/core';
import { Cache, Target } from 'forefetch/nest';
import { finalize, lastValueFrom, map, of, timeout } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { controller } from '../../support/frameworks/nest-app.js';
import { as, contentOf } from '../../support/http.js';
import { rule, setupsFor } from '../../support/site.js';
import { routeB, startNest } from './support.js';

const { Controller, Get, Header, Res, UseInterceptors } = nest;
const piping = (operator) => ({ intercept: (context, next) => next.handle().pipe(operator()) });
const wrapIn = (name) => piping(() => map((value) => ({ [name]: value })));

describe.each(setupsFor('nest'))('$name', (setup) => {
  const start = (controllers, options) => startNest(setup, () => ({ controllers }), options);

  /** Each puts a check of the token on `/b`, and gives the module's parts and main.ts. */
  const CHECKS = {
    'a method’s guard': ({ guard }) => [
      { controllers: [routeB(nest.UseGuards(guard), Target(), () => 1)] },
    ],
    APP_GUARD: ({ guard }) => [
      {
        controllers: [routeB(Target(), () => 1)],
        providers: [{ provide: APP_GUARD, useValue: guard }],
      },
    ],
    useGlobalGuards: ({ guard }) => [
      { controllers: [routeB(Target(), () => 1)] },
      (app) => app.useGlobalGuards(guard),
    ],
    'an interceptor above @Target()': ({ used }) => [
      { controllers: [routeB(used, Target(), () => 1)] },
    ],
    'an interceptor below @Target()': ({ used }) => [
      { controllers: [routeB(Target(), used, () => 1)] },
    ],
    'a method’s interceptor in a cached controller': ({ used }) => [
      { controllers: [controller([Controller(), Cache()], { b: [Get('b'), used, () => 1] })] },
    ],
  };

  test.each(Object.keys(CHECKS))(
    '%s runs on a hit, so a revoked token gets its 401',
    async (name) => {
      let revoked = false;
      const canActivate = (context) => {
        if (revoked) throw new nest.UnauthorizedException();
        return (context.switchToHttp().getRequest().user = { id: 'ann' });
      };
      const used = UseInterceptors({
        intercept: (context, next) => canActivate(context) && next.handle(),
      });
      const [parts, main] = CHECKS[name]({ guard: { canActivate }, used });
      const site = await startNest(setup, () => parts, { main });
      await site.trigger('/a', as('ann'));
      revoked = true;
      expect((await site.get('/b', as('ann'))).status).toBe(401);
      revoked = false;
      expect((await site.get('/b', as('ann'))).outcome).toBe('hit');
    },
  );

  test('interceptors that wrap the value do so once', async () => {
    const parts = () => ({
      controllers: [
        routeB(
          UseInterceptors(wrapIn('above')),
          Target(),
          UseInterceptors(wrapIn('below')),
          () => 1,
        ),
      ],
      providers: [{ provide: APP_INTERCEPTOR, useValue: wrapIn('provided') }],
    });
    const site = await startNest(setup, parts, {
      main: (app) => app.useGlobalInterceptors(wrapIn('global')),
    });
    const hit = await site.hit();
    expect(hit.json).toEqual({ provided: { global: { below: { above: 1 } } } });
    expect(contentOf(hit)).toEqual(contentOf(await site.get('/b')));
    expect(site.complaints).toEqual([]);
  });

  test('on a hit every interceptor lets go of what it holds, and none reports an error', async () => {
    const held = { observing: 0, awaiting: 0 };
    const observing = piping(() => (held.observing++, finalize(() => held.observing--)));
    const awaiting = {
      async intercept(context, next) {
        held.awaiting++;
        try {
          return of(await lastValueFrom(next.handle()));
        } finally {
          held.awaiting--;
        }
      },
    };
    const main = (app) =>
      app.useGlobalInterceptors(
        piping(() => timeout(10_000)),
        observing,
        awaiting,
      );
    const site = await start([routeB(Target(), () => ({ a: 1 }))], { main });
    expect((await site.hit()).json).toEqual({ a: 1 });
    await expect.poll(() => held).toEqual({ observing: 0, awaiting: 0 });
    expect(site.complaints).toEqual([]);
  });

  test.each(
    [
      ['@Header', Header('X-Own', '1'), Header('Cache-Control', 'max-age=5'), () => 'text'],
      ['@HttpCode', nest.HttpCode(203), () => ({})],
      ['@HttpCode(204)', nest.HttpCode(204), () => undefined],
      ['@Redirect', nest.Redirect('/elsewhere', 301), () => undefined],
      ['an observable', () => of({ a: 1 })],
      ['@Res()', [Res()], (res) => void res.status(201).send({ a: 1 })],
      [
        'a passthrough @Res()',
        [Res({ passthrough: true })],
        (res) => (res.header('X-Own', '1'), {}),
      ],
      [
        'StreamableFile',
        () => new nest.StreamableFile(Readable.from(['a,', 'b']), { type: 'text/csv' }),
      ],
    ].map(([name, ...parts]) => [name, parts]),
  )('a hit is the live response, with %s', async (_, parts) => {
    const site = await start([routeB(Target(), ...parts)]);
    expect(contentOf(await site.hit())).toEqual(contentOf(await site.get('/b')));
    expect(site.complaints).toEqual([]);
  });

  test('@Header("Cache-Control", "no-store") is the handler’s, so nothing is stored', async () => {
    const site = await start([routeB(Target(), Header('Cache-Control', 'no-store'), () => 1)]);
    await site.trigger('/a');
    expect(site.reasons('uncacheable')).toEqual(['no-store']);
  });

  test('pipes apply to a prefetch, and what they refuse is not stored', async () => {
    const show = [Get('items/:id'), Target(), [nest.Param('id', nest.ParseIntPipe)], (id) => [id]];
    const rules = rule('/a', { route: '/items/:id', params: { id: ['7', 'x'] } });
    const site = await start([controller([Controller()], { show })], { rules });
    await site.trigger('/a');
    expect(await site.get('/items/7')).toMatchObject({ outcome: 'hit', json: [7] });
    expect(await site.get('/items/x')).toMatchObject({ outcome: 'miss', status: 400 });
  });

  test('a filter answers errors, and staleIfError stands in for its 5xx only', async () => {
    let status;
    const filter = {
      catch: ({ message }, host) =>
        host.switchToHttp().getResponse().status(status).send({ message }),
    };
    const handler = async () => (status ? Promise.reject(new Error('broken')) : { fine: true });
    const site = await start([
      routeB(nest.UseFilters(filter), Cache({ lifetime: 0, staleIfError: '1m' }), handler),
    ]);
    await site.trigger('/b');
    status = 503;
    expect(await site.trigger('/b')).toMatchObject({ status: 200, json: { fine: true } });
    status = 422;
    expect(await site.get('/b')).toMatchObject({ status: 422, json: { message: 'broken' } });
  });

  test.each([
    ['a path', () => 'b'],
    ['a wildcard', () => '{*all}'],
    ['a method', () => ({ path: 'b', method: nest.RequestMethod.GET })],
    ['a controller', (routes) => routes],
  ])('middleware for %s runs on a hit, and what it reads counts', async (_, where) => {
    let revoked = false;
    const middleware = (req, res, next) => {
      req.plan = req.headers['x-plan'];
      return revoked ? res.writeHead(401).end() : next();
    };
    const routes = routeB(Target(), [nest.Req()], (req) => [(req.raw ?? req).plan]);
    const configure = (consumer) => consumer.apply(middleware).forRoutes(where(routes));
    const site = await startNest(setup, () => ({ controllers: [routes], configure }));
    const gold = { 'x-plan': 'gold' };
    await site.trigger('/a', gold);
    revoked = true;
    expect((await site.get('/b', gold)).status).toBe(401);
    revoked = false;
    expect(await site.get('/b', { 'x-plan': 'tin' })).toMatchObject({
      outcome: 'miss',
      json: ['tin'],
    });
    expect(await site.get('/b', gold)).toMatchObject({ outcome: 'hit', json: ['gold'] });
  });
});

import * as nest from '@nestjs/common';
import { NestFactory, REQUEST } from '@nestjs/core';
import { Test } from '@nestjs/testing';
import {
  Cache,
  ForefetchModule,
  ForefetchService,
  NoCache,
  ReadOnly,
  Target,
} from 'forefetch/nest';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  adapterFor,
  controller,
  createApp,
  moduleOf,
  serve,
} from '../../support/frameworks/nest-app.js';
import { as, clientOf } from '../../support/http.js';
import { rule, setupsFor } from '../../support/site.js';
import { routeB, startNest } from './support.js';

const { Controller, Get, Post, Version, VersioningType } = nest;
const ok = () => () => ({});

describe.each(setupsFor('nest'))('$name', (setup) => {
  const start = (controllers, options) => startNest(setup, () => ({ controllers }), options);

  /** `/b` in three versions, of which the first has no target. */
  function versions(ran) {
    const method = (version, ...parts) => [
      Get('b'),
      Version(version),
      ...parts,
      () => (ran.push(version), version),
    ];
    return controller([Controller()], {
      one: method('1'),
      two: method('2', Cache()),
      three: method('3', Cache()),
    });
  }

  test('rules name a route with its global prefix and URI version', async () => {
    const ran = [];
    const main = (app) => app.setGlobalPrefix('api').enableVersioning({ type: VersioningType.URI });
    const site = await start([versions(ran)], {
      main,
      rules: rule('/api/a', '/api/v1/b', '/api/v2/b'),
    });
    await site.trigger('/api/a');
    expect(ran).toEqual(['2']);
    expect(await site.get('/api/v2/b')).toMatchObject({ outcome: 'hit', text: '2' });
    expect(site.seen('hit')).toMatchObject([{ route: '/api/v2/b' }]);
  });

  test('versions in a header share no entry, and one without a target is not prefetched', async () => {
    const ran = [];
    const versioning = {
      type: VersioningType.HEADER,
      header: 'X-Version',
      defaultVersion: nest.VERSION_NEUTRAL,
    };
    const site = await start([versions(ran)], { main: (app) => app.enableVersioning(versioning) });
    const asking = (version) => ({ 'x-version': version });
    const seen = [];
    for (const version of '2323') {
      const { outcome, text } = await site.trigger('/b', asking(version));
      seen.push(`${outcome} ${text}`);
    }
    expect(seen).toEqual(['miss 2', 'miss 3', 'hit 2', 'hit 3']);
    await site.trigger('/a', asking('1'));
    expect(ran).toEqual(['2', '3']);
    const prefetched = async () => (await site.trigger('/a', as('ann', asking('2'))), ran.length);
    await expect.poll(prefetched).toBe(3);
    expect(await site.get('/b', as('ann', asking('2')))).toMatchObject({
      outcome: 'hit',
      text: '2',
    });
  });

  test('a controller’s @Cache() covers its methods, unless they say otherwise', async () => {
    const routes = controller([Controller(), Cache()], {
      b: [Get('b'), ok()],
      once: [Get('once'), Target(), ok()],
      live: [Get('live'), NoCache(), ok()],
      search: [Post('search'), ReadOnly(), ok()],
      write: [Post('write'), ok()],
    });
    const site = await start([routes]);
    await site.hit();
    const seen = [];
    for (const path of ['/once', '/once', '/live', '/live'])
      seen.push((await site.trigger(path)).outcome);
    for (const path of ['/search', '/write']) {
      expect((await site.post(path)).status).toBe(201);
      seen.push((await site.get('/b')).outcome);
    }
    expect(seen).toEqual(['miss', 'miss', 'bypass', 'bypass', 'hit', 'miss']);
  });

  test('@Cache() covers inherited methods, in that controller alone', async () => {
    const Base = controller([], { list: [Get(), ok()] });
    const site = await start([
      controller([Controller('b'), Cache()], {}, class extends Base {}),
      controller([Controller('plain')], {}, class extends Base {}),
    ]);
    const seen = [];
    for (const path of ['/b', '/b', '/plain', '/plain'])
      seen.push((await site.trigger(path)).outcome);
    expect(seen).toEqual(['miss', 'hit', undefined, undefined]);
    await site.hit(as('ann'));
  });

  test('a request-scoped controller is made for the prefetch’s own request', async () => {
    class Scoped {
      constructor(request) {
        this.plan = request.headers['x-plan'];
      }
    }
    nest.Inject(REQUEST)(Scoped, undefined, 0);
    function show() {
      return [this.plan];
    }
    const site = await start([
      controller(
        [Controller({ scope: nest.Scope.REQUEST })],
        { b: [Get('b'), Target(), show] },
        Scoped,
      ),
    ]);
    await site.trigger('/a', { 'x-plan': 'gold' });
    expect(await site.get('/b', { 'x-plan': 'tin' })).toMatchObject({
      outcome: 'miss',
      json: ['tin'],
    });
    expect(await site.get('/b', { 'x-plan': 'gold' })).toMatchObject({
      outcome: 'hit',
      json: ['gold'],
    });
  });

  test('forRootAsync() takes its options from a provider', async () => {
    const site = await startNest(setup, (options) => {
      const config = moduleOf({
        providers: [{ provide: 'options', useValue: options }],
        exports: ['options'],
      });
      const given = { imports: [config], inject: ['options'], useFactory: async (found) => found };
      return {
        imports: [ForefetchModule.forRootAsync(given)],
        controllers: [routeB(Target(), () => 'b')],
      };
    });
    expect((await site.hit()).text).toBe('b');
  });

  test('a testing module prefetches', async () => {
    const create = async (root, adapter, options) =>
      (await Test.createTestingModule({ imports: [root] }).compile()).createNestApplication(
        adapter,
        options,
      );
    const site = await start([routeB(Target(), () => 'b')], { create });
    expect((await site.hit()).text).toBe('b');
  });

  test('the service’s pages work as middleware too', async () => {
    const main = (app) => {
      const service = app.get(ForefetchService);
      app.use('/ops', service.dashboard({ authorize: () => true }));
      app.use('/metrics', service.metrics());
      app.use('/hints', service.signal());
    };
    const site = await start([routeB(Target(), ok())], { main });
    expect((await site.get('/ops')).text).toContain('<html');
    expect((await site.get('/metrics')).text).toContain('forefetch_');
    expect((await site.post('/hints', {}, { urls: ['/b'] })).status).toBe(202);
    await site.idle();
    expect((await site.get('/b')).outcome).toBe('hit');
  });

  test('closing the app closes the engine', async () => {
    const { worker } = await start([]);
    await worker.app.close();
    await expect(worker.prefetch.startWorker()).rejects.toThrow(/closed/);
  });

  test('a fault in a decorator’s options stops the app from starting', async () => {
    const imports = [ForefetchModule.forRoot({ rules: [] })];
    const controllers = [routeB(Cache({ lifetime: 'soon' }), ok())];
    const app = await createApp(moduleOf({ imports, controllers }), await adapterFor(setup));
    onTestFinished(() => app.get(ForefetchService).close());
    await expect(app.init()).rejects.toThrow(/"lifetime"/);
  });

  test('without the module, a target passes requests through and warns once', async () => {
    const warnings = [];
    const logger = { log() {}, error() {}, warn: (message) => warnings.push(message) };
    const root = moduleOf({ controllers: [routeB(Target(), () => 'b')] });
    const { server, stop } = await serve(
      await createApp(root, await adapterFor(setup), { logger }),
    );
    onTestFinished(stop);
    const { get } = clientOf(server.address().port);
    expect([(await get('/b')).text, (await get('/b')).text]).toEqual(['b', 'b']);
    expect(warnings).toEqual([expect.stringContaining('ForefetchModule.forRoot()')]);
  });
});

test('an application without a server can invalidate', async () => {
  const root = moduleOf({ imports: [ForefetchModule.forRoot({ rules: [] })] });
  const context = await NestFactory.createApplicationContext(root, { logger: false });
  onTestFinished(() => context.close());
  const [service, seen] = [context.get(ForefetchService), []];
  service.on('invalidated', ({ reason }) => seen.push(reason));
  await service.invalidate({ tags: ['prices'] });
  expect(seen).toEqual(['invalidate']);
});

// Copies of the frameworks whose internals have been changed, as a later version's might be.
// @own-process, since a copy of Nest takes the real one's place.
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import express5 from 'express';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { cache, root } from '../../scripts/lib/paths.js';
import { start as startExpress } from '../support/frameworks/express.js';
import { as } from '../support/http.js';
import { rule, SECRET, startSite } from '../support/site.js';

/** Copies the packages, replaces `from` in the code of those that `files` matches, and gives the first one's path. */
function altered(packages, files, from, to) {
  const dir = fs.mkdtempSync(join(cache, 'altered-'));
  onTestFinished(() => fs.rmSync(dir, { recursive: true, force: true }));
  const modules = join(dir, 'node_modules');
  const filter = (path) => !/\.d\.ts$|fastify\/(test|docs|types)$/.test(path);
  for (const name of packages)
    fs.cpSync(join(root, 'node_modules', name), join(modules, name), { recursive: true, filter });
  const changed = fs.readdirSync(modules, { recursive: true }).filter((file) => {
    if (!file.endsWith('.js') || !files.test(file)) return false;
    const code = fs.readFileSync(join(modules, file), 'utf8');
    fs.writeFileSync(join(modules, file), code.replaceAll(from, to));
    return code.replaceAll(from, to) !== code;
  });
  expect(changed).not.toEqual([]);
  return join(modules, packages[0]);
}

const load = createRequire(import.meta.url);
const rules = rule('/start', '/me');
const ann = (req, res, next) => ((req.user = { id: 'ann' }), next());

function shop(ran) {
  return (app, prefetch) => {
    app.get('/start', ann, prefetch.trigger(), (req, res) => res.json({}));
    app.get('/me', ann, prefetch.cache(), (req, res) => res.json([ran.push('me')]));
    app.post('/me', ann, (req, res) => res.json({}));
  };
}

/** Beside a sound process on the same Redis. `atStart` is false if only a request can show the fault. */
async function expectRefusal(start, fault, atStart = true) {
  const ran = [];
  const site = await startSite({ backend: 'redis', worker: false, start }, { rules }, shop(ran));
  const said = () => site.logs.filter(({ fields }) => fields.code === 'unsupported');
  expect(said()).toHaveLength(atStart ? 1 : 0);
  await site.prefetch.startWorker();
  await site.get('/start', as('phone'));
  await site.idle();
  await site.prefetch.warm(['/me']);
  expect(ran).toEqual([]);

  const sound = await startSite({ backend: 'redis', worker: false }, site.options, shop([]));
  const outcomes = [];
  const read = async (from) => outcomes.push((await from.get('/me', as('phone'))).outcome);
  await read(sound);
  await expect.poll(() => sound.seen('stored')).toHaveLength(1);
  await read(sound);
  expect((await site.get('/me', as('phone'))).json).toEqual([1]);
  expect((await site.get('/me', as('phone'))).json).toEqual([2]);
  await site.post('/me', as('laptop'));
  await read(sound);
  expect(outcomes).toEqual(['miss', 'hit', 'miss']);

  expect(said().map(({ message }) => message)).toEqual([expect.stringContaining(fault)]);
  const { problems } = await site.prefetch.stats();
  expect(problems.filter(({ code }) => code === 'unsupported')).toHaveLength(1);
}

describe('Express', () => {
  const FIVE = ['express', 'router'];
  const renamed = () => load(altered(FIVE, /^router/, 'handleRequest', 'run'));

  test.each([
    ['handleRequest is renamed', FIVE, /^router/, 'handleRequest', 'run', 'Layer.handleRequest'],
    [
      'handle_request is renamed',
      ['express4'],
      /lib.router/,
      'handle_request',
      'run',
      'Layer.handleRequest',
    ],
    [
      'routes pass handleRequest by',
      FIVE,
      /^router.lib.route/,
      'layer.handleRequest(',
      'layer.handle(',
      'Layer.handleRequest',
    ],
    [
      'the route is set after the params',
      FIVE,
      /^router.index/,
      'req.route = route',
      '',
      'req.params',
    ],
    [
      'layers match in another way',
      FIVE,
      /^router/,
      /(layer|prototype)\.match\b/g,
      '$1.test',
      'routing tables',
    ],
    [
      'the stack is renamed',
      FIVE,
      /^router/,
      /(this|router)\.stack\b/g,
      '$1.layers',
      'cannot be tried out',
    ],
    ['app.handle is renamed', FIVE, /^express.lib/, /app\.handle\b/g, 'app.serve', 'app.handle'],
  ])('passes requests through if %s', async (_name, packages, files, from, to, fault) => {
    const express = load(altered(packages, files, from, to));
    await expectRefusal((_setup, ...rest) => startExpress({ express }, ...rest), fault);
  });

  test.each([
    ['router', (express) => express.Router()],
    ['app', (express) => express()],
  ])('passes requests through if a mounted %s is of such a copy', async (_name, make) => {
    const inner = make(renamed()).get('/other', (req, res) => res.end());
    const start = (_setup, options, build) =>
      startExpress({}, options, (app, prefetch) => build(app.use('/inner', inner), prefetch));
    await expectRefusal(start, 'Layer.handleRequest');
  });

  test('notices such a router that is added later, before a request enters it', async () => {
    const site = await startSite({ express: express5 }, { rules }, shop([]));
    await site.get('/me', as('phone'));
    expect((await site.get('/me', as('phone'))).outcome).toBe('hit');
    const logout = (req, res) => ((req.user = undefined), res.end());
    site.app.use(renamed().Router().post('/logout', ann, logout));
    await site.post('/logout', as('laptop'));
    expect((await site.get('/me', as('phone'))).json).toEqual([2]);
  });
});

describe('Fastify', () => {
  const startOn = (create) => async (_setup, options, build) => {
    const app = create({ forceCloseConnections: true });
    await app.register(forefetch, options);
    const add =
      (method) =>
      (url, ...steps) => {
        const last = steps.pop();
        const handler = (request, reply) =>
          last(request, { json: (value) => void reply.send(value) });
        app.route({ method, url, preHandler: steps, handler });
      };
    build({ get: add('GET'), post: add('POST') }, app.prefetch);
    await app.listen({ port: 0, host: '127.0.0.1' });
    return { app, server: app.server, prefetch: app.prefetch, stop: () => app.close() };
  };

  test.each([
    ['its hooks are renamed', /symbols/, 'fastify.hooks', 'other', 'lists of hooks', true],
    ['its plugins are renamed', /symbols/, 'fastify.children', 'other', 'lists of hooks', true],
    ['the context is renamed', /symbols/, "'fastify.context'", "'other'", 'be wrapped', true],
    [
      'the handler is renamed',
      /lib.(context|request|handle-request)/,
      /(this|context)\.handler\b/g,
      '$1.run',
      'be wrapped',
      false,
    ],
  ])('passes requests through if %s', async (_name, files, from, to, fault, atStart) => {
    await expectRefusal(startOn(load(altered(['fastify'], files, from, to))), fault, atStart);
  });

  test('passes requests through if routes run a copy of their hooks', async () => {
    const [from, to] = [
      'context[hook] = toSet.length ? toSet : null',
      '$&; context.copy = context.preHandler?.slice() ?? null',
    ];
    const path = altered(['fastify'], /lib.route/, from, to);
    const file = join(path, 'lib/handle-request.js');
    fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replaceAll(/\.preHandler\b/g, '.copy'));
    await expectRefusal(startOn(load(path)), 'be wrapped', false);
  });

  test('stops a prefetch if @fastify/session keeps its store elsewhere', async () => {
    const session = load(
      altered(['@fastify/session'], /lib.session/, "Symbol('sessionStore')", "Symbol('other')"),
    );
    const create = (options) =>
      Fastify(options).register(load('@fastify/cookie')).register(session, { secret: SECRET });
    const ran = [];
    const site = await startSite({ start: startOn(create) }, { rules }, shop(ran));
    await site.trigger('/start', as('phone'));
    const { problems } = await site.prefetch.stats();
    expect([ran, problems[0].message]).toEqual([[], expect.stringContaining('@fastify/session')]);
  });
});

describe('Nest', () => {
  test.each([
    [
      'the consumer’s method is renamed',
      /./,
      /(onsumer\.|async )intercept\(/g,
      '$1consume(',
      'InterceptorsConsumer',
      true,
    ],
    [
      'the consumer is renamed',
      /./,
      'interceptorsConsumer',
      'consumer',
      'cannot be tried out',
      true,
    ],
    [
      'routes have another consumer',
      /router-execution-context/,
      'this.interceptorsConsumer.intercept(',
      'consume.call(this.interceptorsConsumer, ',
      'InterceptorsConsumer',
      false,
    ],
  ])('passes requests through if %s', async (_name, files, from, to, fault, atStart) => {
    const core = altered(['@nestjs/core'], files, from, to);
    if (!atStart) {
      const kept = `import { InterceptorsConsumer as Kept } from '../interceptors/interceptors-consumer.js';
        const consume = Kept.prototype.intercept;`;
      fs.appendFileSync(join(core, 'router/router-execution-context.js'), kept);
    }
    vi.resetModules();
    vi.doMock('@nestjs/core', () => import(join(core, 'index.js')));
    const { start } = await import('../support/frameworks/nest.js');
    await expectRefusal((_setup, ...rest) => start({ express: express5 }, ...rest), fault, atStart);
  });
});

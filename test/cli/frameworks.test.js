import { describe, expect, test } from 'vitest';
import { fastifyApp, fastifyShop, nestShop, nestStart } from './frameworks.js';
import { project, redisSettings, shop } from './project.js';

const PASSES = { code: 0, stdout: expect.stringContaining('no problems') };

test.each([
  ['Fastify', fastifyShop, 'server.js'],
  ['Nest on Express', nestShop('Express'), 'dist/main.js'],
  ['Nest on Fastify', nestShop('Fastify'), 'src/main.ts'],
])(
  '%s: each command takes the module that calls listen()',
  async (_, files, app) => {
    const user = project(files, redisSettings());
    async function json(...args) {
      const { code, stdout, output } = await user.run(...args, '--app', app, '--json');
      expect(code, output).toBe(0);
      return JSON.parse(stdout);
    }
    const worker = user.start('worker', '--app', app);
    const [get] = await Promise.all([user.serve(), worker.waitFor('Worker ready')]);
    await get('/api/items');
    await worker.waitFor(/^stored$/);
    expect(await get('/api/items/1')).toMatchObject({
      cache: expect.stringContaining('forefetch; hit'),
      body: { pid: worker.pid },
    });

    const [checked, explained, warmed] = await Promise.all([
      json('check'),
      json('explain', 'GET', '/api/items'),
      json('warm', 'http://shop.test/api/news'),
    ]);
    expect(checked.problems).toEqual([]);
    expect(explained.rules).toMatchObject([{ fires: true }]);
    expect(warmed.stored).toBe(1);
    const [stats, cleared] = await Promise.all([json('stats'), json('clear', '--all')]);
    expect(stats.processes).toBeGreaterThanOrEqual(2);
    expect(cleared.all).toBe(true);

    expect(await worker.stop()).toEqual({ code: 0, signal: null });
    expect(worker.output).toContain('Worker stopped');
    expect(worker.output).not.toContain('http://');
  },
  120_000,
);

describe('check', () => {
  const check = (files, app) => project(files).run('check', '--app', app);

  test.each([
    ['a Fastify app', { ...fastifyShop, 'a.ts': `${fastifyApp} export default app;` }, 'a.ts'],
    [
      'a promise of a Nest app',
      { ...nestShop('Express'), 'src/a.ts': `${nestStart('Express')} export default create();` },
      'src/a.ts',
    ],
    [
      'a function that makes a Nest app',
      {
        ...nestShop('Fastify'),
        'dist/a.js': `${nestStart('Fastify')} export { create as createApp };`,
      },
      'dist/a.js',
    ],
    ['nothing, and starts an Express app', shop, 'server.js'],
  ])('takes a module that exports %s', async (_, files, app) => {
    expect(await check(files, app)).toMatchObject(PASSES);
  });

  test('names decorators to a Nest user', async () => {
    const files = nestShop('Express', (text) => text.replace(/@(Trigger|Target)\(\)/g, ''));
    const { code, stdout } = await check(files, 'dist/main.js');
    expect(code).toBe(1);
    expect(stdout).toContain('Add @Trigger() to that route.');
    expect(stdout).toContain('If its handler only reads, add @Target() to it.');
    expect(stdout).not.toMatch(/target\(\)|wrapper|middleware/);
  });

  test('warns of decorated fields that it has no compiler settings for', async () => {
    const { stderr } = await check(
      { ...nestShop('Express'), 'tsconfig.json': '{}' },
      'src/main.ts',
    );
    expect(stderr).toMatch(/app\.module\.ts has decorated fields.*dist\/main\.js/);
  });

  test('names app.prefetch to a Fastify user', async () => {
    const app = `${fastifyApp.replace('app.prefetch.target()', '')} export { app };`;
    const { stdout } = await check({ ...fastifyShop, 'app.js': app }, 'app.js');
    expect(stdout).toContain('add app.prefetch.target()');
  });

  test("says what to give in place of Nest's root module", async () => {
    const { code, stderr } = await check(nestShop('Express'), 'dist/app.module.js');
    expect(code).toBe(1);
    expect(stderr).toMatch(/ForefetchModule.*calls listen\(\), such as dist\/main\.js/);
  });

  test('gives up on an app that listens without forefetch', async () => {
    const app = "import Fastify from 'fastify'; Fastify().listen({ port: 0, host: '127.0.0.1' });";
    const { code, stderr } = await check({ ...fastifyShop, 'app.js': app }, 'app.js');
    expect(code).toBe(1);
    expect(stderr).toContain('Register the forefetch/fastify plugin');
  });

  test('reports a start that fails after the module has loaded', async () => {
    const app = "new Promise((_, fail) => setTimeout(fail, 100, new Error('no database')));";
    const { stdout } = await project({ 'app.js': app }).run('check', '--app', 'app.js', '--json');
    expect(JSON.parse(stdout)).toEqual({
      ok: false,
      error: expect.stringContaining('no database'),
    });
  });
});

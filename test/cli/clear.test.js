import { Redis } from 'ioredis';
import { expect, inject, onTestFinished, test } from 'vitest';
import { freePort } from '../support/redis.js';
import { project, redisSettings, shop } from './project.js';

async function runningShop(settings = redisSettings()) {
  const user = project(shop, settings);
  const worker = user.start('worker', '--app', 'app.js');
  const [get] = await Promise.all([user.serve(), worker.waitFor('Worker ready')]);
  await get('/api/items');
  await worker.waitFor(/^stored$/);
  return { ...user, status: async () => (await get('/api/items/1')).cache };
}

test.each([
  ['--all', 'fwd=miss'],
  ['--tag items --tag other', 'fwd=miss'],
  ['--route items.show', 'fwd=miss'],
  ['--route /api/items/:id --app app.js', 'fwd=miss'],
  ['--url /api/items/*', 'fwd=miss'],
  ['--route /api/items/1 --app app.js', 'fwd=miss'],
  ['--route /api/items/2 --app app.js', 'hit'],
  ['--tag other --route /api/items --url /api/items/2 --user 7', 'hit'],
])('after clear %s the request is a %s', async (args, status) => {
  const user = await runningShop();
  const { code, stdout } = await user.run('clear', '--json', ...args.split(' '));
  expect(JSON.parse(stdout)).toMatchObject({ ok: true });
  expect(code).toBe(0);
  expect(await user.status()).toContain(`forefetch; ${status}`);
});

test('touches nothing outside its prefix, and reads no rules it does not need', async () => {
  const settings = redisSettings();
  const prefix = settings.PREFETCH_PREFIX;
  const neighbour = await runningShop({ ...settings, PREFETCH_PREFIX: `${prefix}-next` });
  const redis = new Redis(inject('redisUrl'));
  onTestFinished(() => redis.disconnect());
  await redis.set(`${prefix}-session`, 'kept', 'EX', 60);

  const result = await project({ 'rules/broken.yaml': 'rules: [' }, settings).run('clear', '--all');
  expect(result).toMatchObject({ code: 0, stdout: 'Cleared every entry.\n' });
  expect(await redis.get(`${prefix}-session`)).toBe('kept');
  expect(await neighbour.status()).toContain('forefetch; hit');
});

test('fails on a route name that the rules do not have', async () => {
  const user = project(shop, redisSettings());
  const { code, stderr } = await user.run('clear', '--route', 'items.shwo');
  expect(code).toBe(1);
  expect(stderr).toContain('items.show');
});

test('fails on a mistyped pattern, with or without the app', async () => {
  const user = await runningShop();
  for (const args of [[], ['--app', 'app.js']]) {
    const { code, stderr } = await user.run('clear', '--route', '/api/itmes/:id', ...args);
    expect(stderr).toContain('Did you mean "/api/items/:id"?');
    expect(code).toBe(1);
  }
});

test('without the app, a pattern that has had no requests is cleared', async () => {
  const user = await runningShop();
  const { code, stdout } = await user.run('clear', '--route', '/reports/quarterly/:year');
  expect([code, stdout]).toEqual([0, expect.stringContaining('/reports/quarterly/:year')]);
});

test.each([[[]], [['--app', 'app.js']]])('fails when there is no Redis: %j', async (args) => {
  const { code, stderr } = await project(shop).run('clear', '--all', ...args);
  expect(code).toBe(1);
  expect(stderr).toContain('no Redis to clear');
});

test('fails when Redis is away, and shows no password', async () => {
  const user = project(shop, redisSettings(`redis://:hunter2@127.0.0.1:${await freePort()}`));
  const { code, output } = await user.run('clear', '--all', '--timeout', '200ms');
  expect(code).toBe(1);
  expect(output).toContain('Nothing was cleared');
  expect(output).not.toContain('hunter2');
});

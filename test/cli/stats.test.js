import { expect, test } from 'vitest';
import { freePort } from '../support/redis.js';
import { project, redisSettings, shop } from './project.js';

test('adds up the web process and the worker', async () => {
  const settings = redisSettings();
  const user = project(shop, settings);
  const worker = user.start('worker', '--app', 'app.js');
  const [get] = await Promise.all([user.serve(), worker.waitFor('Worker ready')]);
  await get('/api/items');
  await worker.waitFor('stored');
  await get('/api/items/1');
  await get('/api/items/2');

  const json = async (...args) => JSON.parse((await user.run('stats', '--json', ...args)).stdout);
  const expected = {
    ...{ ok: true, problems: [], processes: 2, workers: 1, breaker: 'closed' },
    totals: { triggers: 1, prefetches: 1, hits: 1, misses: 1 },
  };
  await expect.poll(json).toMatchObject(expected);

  const { code, stdout } = await user.run('stats', '--check');
  expect(code).toBe(0);
  expect(stdout).toMatch(/^No problems\.\n/);
  expect(stdout).toContain('50% (1 of 2 requests)');
  expect(stdout).toMatch(/^missed +\S+ +\/api\/items\/:id +1$/m);
  const [head, row] = /^Rule .*\n.*/m.exec(stdout)[0].split('\n');
  expect(row).toMatch(/^first-items +1 +1 +1 +0 +1 +0 +0 +1 /);
  expect(stdout).toMatch(/^Prefetches +1 \(1 used, 0 waiting, 0 wasted\)$/m);
  expect(row).toHaveLength(head.length);
  expect(await json('--app', 'app.js')).toMatchObject(expected);

  const stranger = await project({}, { ...settings, PREFETCH_SECRET: 'x'.repeat(32) }).run('stats');
  expect(stranger).toMatchObject({ code: 1, stdout: '' });
  expect(stranger.stderr).toContain('PREFETCH_SECRET');
});

test('leads with a problem, which fails --check', async () => {
  const user = project({}, redisSettings());
  const [plain, checked] = await Promise.all([
    user.run('stats'),
    user.run('stats', '--check', '--json'),
  ]);
  expect(plain.stdout).toMatch(/^error: No worker is running/);
  expect([plain.code, checked.code]).toEqual([0, 1]);
  expect(JSON.parse(checked.stdout)).toMatchObject({
    ok: false,
    problems: [{ code: 'no-worker' }],
  });
});

test('fails, and shows no zeros, without a Redis that answers', async () => {
  const none = await project().run('stats');
  expect(none).toMatchObject({ code: 1, stdout: '' });
  expect(none.stderr).toContain('prefetch.stats()');

  const user = project({}, redisSettings(`redis://127.0.0.1:${await freePort()}`));
  const away = await user.run('stats', '--json', '--timeout', '200ms');
  expect(away.code).toBe(1);
  expect(JSON.parse(away.stdout)).toEqual({ ok: false, error: expect.stringContaining('Redis') });
});

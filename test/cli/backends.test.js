import { expect, test } from 'vitest';
import { freePort } from '../support/redis.js';
import { project, settingsFor, shop } from './project.js';

const ORIGIN = ['--origin', 'http://shop.test'];

test.each(['postgres', 'sqlite'])(
  'stats, clear and warm reach an app on %s',
  async (backend) => {
    const user = project(shop, settingsFor(backend));
    const workers = backend === 'postgres' ? [user.start('worker', '--app', 'app.js')] : [];
    const [get] = await Promise.all([user.serve(), workers[0]?.waitFor('Worker ready')]);
    const stats = async () => JSON.parse((await user.run('stats', '--json', '--check')).stdout);
    const prefetched = (prefetches) =>
      expect.poll(stats, { timeout: 30_000 }).toMatchObject({
        ...{ ok: true, backend, problems: [], processes: 1 + workers.length, workers: 1 },
        totals: { prefetches },
      });

    await get('/api/items');
    await prefetched(1);
    expect((await get('/api/items/1')).cache).toContain('forefetch; hit');
    await get('/api/items');
    await prefetched(2);
    expect(await user.run('clear', '--tag', 'items')).toMatchObject({ code: 0 });
    expect((await get('/api/items/1')).cache).toContain('fwd=miss');

    const warmed = await user.run('warm', '/api/items/7', ...ORIGIN, '--every', '1h');
    expect(warmed).toMatchObject({ code: 0, stdout: expect.stringContaining('1 stored') });
    expect((await user.run('warm', '--stop')).stdout).toBe('Stopped 1 repeated warming.\n');
    expect(await user.run('check', '--app', 'app.js')).toMatchObject({ code: 0 });
  },
  120_000,
);

test('stats says when no app runs on a SQLite file, until one does', async () => {
  const user = project({ ...shop, 'data/forefetch.db': '' }, settingsFor('sqlite'));
  const idle = await user.run('stats', '--check');
  expect([idle.code, idle.stdout]).toEqual([
    1,
    expect.stringContaining('Start the app with the same'),
  ]);
  await user.serve();
  await expect.poll(async () => (await user.run('stats', '--check')).code).toBe(0);
});

test('a SQLite file that is not there is named, not made', async () => {
  const user = project({}, { ...settingsFor('sqlite'), PREFETCH_SQLITE_PATH: 'tpyo.db' });
  const { code, stderr } = await user.run('clear', '--all');
  expect([code, stderr]).toEqual([1, expect.stringMatching(/no file at .*tpyo\.db/)]);
});

test('a PostgreSQL that is away is named, without its password', async () => {
  const url = `postgres://app:hunter2@127.0.0.1:${await freePort()}/app`;
  const user = project({}, { ...settingsFor('postgres'), PREFETCH_POSTGRES_URL: url });
  const { code, output } = await user.run('clear', '--all', '--timeout', '200ms');
  expect([code, output]).toEqual([1, expect.stringContaining('PostgreSQL could not be reached')]);
  expect(output).not.toContain('hunter2');
});

import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { answersRightly, prefetchingWorks, read, startNotes } from '../faults/notes.js';
import { descriptorsOf, exec, expectSaidOnce, newHost, readCached } from './support.js';
import { startFixture, tool, untilCached, untilShared } from './support.js';

const LOCKED = /is locked by another process.*End that process/;
const DENIED = /cannot be opened for writing.*let this user write/;
const IMPATIENT = { storeTimeout: '200ms' };

async function lock(path, sql = 'BEGIN IMMEDIATE') {
  const locker = startFixture('locker', path, sql);
  await locker.waitFor('locked');
  return () => locker.stop({ grace: 0 });
}

test('a write during a lock is seen by another process, though the writer is killed', async () => {
  const host = newHost();
  // In turn, and `two` with patience: a lock that `one` holds on a busy machine would be logged too.
  const one = await host.start(IMPATIENT);
  const two = await host.start({ storeTimeout: '1s' });
  for (const user of ['ann', 'bob']) await untilCached(two, user);
  const unlock = await lock(host.path);

  await one.post('/note', as('ann'));
  await readCached(two, 'ann', 1);
  await one.post('/note', as('bob'));
  await one.kill();
  await answersRightly(two);
  await expectSaidOnce(two, LOCKED);

  await unlock();
  await untilShared(two);
  await untilCached(two, 'bob', 1);
  await expectSaidOnce(two, LOCKED);
});

test.each(['BEGIN IMMEDIATE', 'PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE'])(
  'processes that start under %s lose no write',
  async (sql) => {
    const host = newHost();
    const earlier = await host.start();
    await untilCached(earlier, 'ann');
    await earlier.kill();
    const unlock = await lock(host.path, sql);
    const [one, two] = await host.startTwo(IMPATIENT);

    await one.post('/note', as('ann'));
    await one.kill();
    await readCached(two, 'ann', 1);
    await expectSaidOnce(two, LOCKED);
    expect(descriptorsOf(two)).toBeLessThan(40);

    await unlock();
    await untilShared(two);
    await untilCached(two, 'ann', 1);
  },
);

test('other requests are answered while one waits for the lock', async () => {
  const { path } = newHost();
  const site = await startNotes({ sqlite: path, storeTimeout: '50s' }, { backend: 'sqlite' });
  await prefetchingWorks(site);
  const unlock = await lock(path);
  let dropped = false;
  const dropping = site.prefetch.clear().then(() => (dropped = true));

  expect((await site.get('/missing')).status).toBe(404);
  expect(dropped).toBe(false);
  await unlock();
  await dropping;
  expect(await read(site, 'ann')).toBe('miss');
  expect(site.logs).toEqual([]);
});

// A limit of 16 bytes also refuses the file that tells other processes of a lost invalidation.
test.each([4096, 16])('a disk that is full beyond %i bytes loses no write', async (bytes) => {
  const host = newHost();
  const [one, two] = await host.startTwo();
  const limit = ({ child }, size) => tool('prlimit', `--pid=${child.pid}`, `--fsize=${size}:`);
  for (const user of ['ann', 'bob']) await untilCached(two, user);
  for (const app of [one, two]) await limit(app, bytes);

  await one.post('/note', as('ann'));
  await readCached(two, 'ann', 1);
  await one.post('/note', as('bob'));
  await one.kill();
  for (let count = 0; count < 50; count++) await answersRightly(two);
  await expectSaidOnce(two, /disk that is full.*Free some/);
  expect(descriptorsOf(two)).toBeLessThan(40);

  await limit(two, 'unlimited');
  await untilShared(two);
  await untilCached(two, 'bob', 1);
});

test.each([
  [
    'a read-only file',
    ({ path }) => fs.writeFileSync(path, '', { mode: 0o444 }),
    ({ path }) => fs.chmodSync(path, 0o666),
  ],
  [
    'a read-only folder',
    ({ folder }) => fs.chmodSync(folder, 0o555),
    ({ folder }) => fs.chmodSync(folder, 0o777),
  ],
  ['a folder in its place', ({ path }) => fs.mkdirSync(path), ({ path }) => fs.rmdirSync(path)],
])('%s is reported, and prefetching starts once it is mended', async (_, spoil, mend) => {
  const host = newHost();
  spoil(host);
  const app = await host.start({ unprivileged: true });
  await answersRightly(app);
  await expectSaidOnce(app, DENIED);
  expect((await app.get('/problems')).json).toContainEqual(
    expect.objectContaining({ code: 'sqlite', level: 'error' }),
  );
  mend(host);
  await untilShared(app);
  await expectSaidOnce(app, DENIED);
});

test('missing folders are made', async () => {
  const sqlite = join(newHost().folder, 'not', 'yet', 'cache.db');
  const site = await startNotes({ sqlite, storeTimeout: '5s' }, { backend: 'sqlite' });
  await prefetchingWorks(site);
  expect(site.logs).toEqual([]);
});

test('tables of a later release are left alone, at no cost in descriptors', async () => {
  const host = newHost();
  const app = await host.start();
  await untilCached(app, 'ann');
  const before = descriptorsOf(app);
  exec(host.path, 'UPDATE forefetch_schema_version SET version = version + 1');
  await app.child.waitFor('a later release');
  const contents = () => ['', '-wal'].map((end) => fs.readFileSync(host.path + end, 'latin1'));
  const found = contents();

  const later = await host.start();
  for (const each of [app, later]) {
    await answersRightly(each);
    await expectSaidOnce(each, /a later release.*Upgrade this process/);
  }
  expect(descriptorsOf(app)).toBeLessThanOrEqual(before + 1);
  expect(await app.child.stop()).toEqual({ code: 0, signal: null });
  expect(contents().map((text, index) => text === found[index])).toEqual([true, true]);
});

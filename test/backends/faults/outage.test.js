import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import express from 'express';
import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { as, clientOf, listen, shut } from '../../support/http.js';
import { SECRET } from '../../support/site.js';
import { command, startLink } from '../../support/topologies.js';
import { answersRightly, notes, owned, ownRedis, PATIENT, RULES } from './notes.js';
import { prefetchFor, prefetchingWorks, read, startNotes } from './notes.js';

const breaker = (site) => expect.poll(() => site.reasons('breaker').at(-1));

test('with Redis absent at start, 1,000 requests are answered and their jobs capped', async () => {
  const redis = await ownRedis();
  await redis.kill();
  // A request that waited for the store, or a job dropped for its age, would take a minute.
  const limits = { storeTimeout: '60s', deadline: '60s', maxQueued: 100 };
  const logger = { warn() {}, error() {} };
  const options = { redis: redis.url, secret: SECRET, rules: RULES, logger, ...limits };
  const prefetch = createPrefetch(options);
  const dropped = [];
  prefetch.on('dropped', ({ reason }) => dropped.push(reason));
  const app = express();
  prefetch.attach(app);
  notes()(app, prefetch);
  const server = await listen(app);
  onTestFinished(() => Promise.all([shut(server), prefetch.close({ drain: 0 })]));
  const working = prefetch.startWorker();
  const site = clientOf(server.address().port);

  for (let index = 0; index < 500; index++) {
    expect((await site.get('/home', as(`user${index}`))).status).toBe(200);
    expect(await read(site, `user${index}`)).toBe('bypass');
  }
  expect(dropped).toEqual(Array(400).fill('queue-unavailable'));
  await expect(prefetch.clear()).rejects.toThrow('could not reach the store');

  await redis.restart();
  await working;
  const trigger = (...args) => site.get(...args).then(prefetch.idle);
  await prefetchingWorks({ ...site, trigger });
});

test.each([
  ['killed', 'SIGKILL', (redis) => redis.restart()],
  ['frozen', 'SIGSTOP', (redis) => redis.kill('SIGCONT')],
])('with Redis %s, answers are right, and prefetching resumes', async (_, signal, revive) => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url });
  await prefetchFor(site, 'ann');
  await redis.kill(signal);
  await answersRightly(site);
  await expect.poll(() => site.reasons('breaker')).toEqual(['open', 'open']);
  expect((await site.post('/note', as('ann'))).status).toBe(200);
  expect(await read(site, 'ann', 1)).toBe('bypass');

  await revive(redis);
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
  await breaker(site).toBe('closed');
});

test('an older snapshot brings back no invalidated entry', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'forefetch-snapshot-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const redis = await ownRedis({ args: ['--dir', dir] });
  const site = await startNotes({ redis: redis.url });
  await prefetchFor(site, 'ann');
  await command(redis, 'SAVE');
  await site.post('/note', as('ann'));
  await redis.restart();
  expect(await command(redis, 'KEYS', '*:e:*')).toHaveLength(1);

  await expect.poll(() => site.get('/note', as('ann')).then((r) => r.outcome)).not.toBe('bypass');
  expect(site.seen('hit')).toEqual([]);
  await prefetchingWorks(site);
});

test.each(['FLUSHALL', 'SCRIPT FLUSH'])('%s loses no invalidation', async (flush) => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url, storeTimeout: '5s' });
  await prefetchFor(site, 'ann');
  await command(redis, ...flush.split(' '));
  await site.post('/note', as('ann'));
  expect(await read(site, 'ann', 1)).toBe('miss');
  await prefetchFor(site, 'ann');
  expect(await read(site, 'ann', 1)).toBe('hit');
  expect(site.logs).toEqual([]);
});

test('a full Redis still serves and invalidates what it holds', async () => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url, storeTimeout: '5s' });
  for (const user of ['ann', 'bob', 'cy', 'di']) await prefetchFor(site, user);
  await command(redis, 'CONFIG', 'SET', 'maxmemory', 1);
  await answersRightly(site);
  await expect.poll(() => site.reasons('dropped')).toContain('queue-unavailable');

  expect(await read(site, 'ann')).toBe('hit');
  await site.post('/note', as('bob'));
  expect(await read(site, 'bob', 1)).toBe('miss');
  await site.prefetch.invalidate({ tags: 'note-cy' });
  expect(await read(site, 'cy')).toBe('miss');
  await site.prefetch.invalidate({ urls: '/note' });
  expect(await read(site, 'di')).toBe('miss');

  await command(redis, 'CONFIG', 'SET', 'maxmemory', 0);
  await prefetchingWorks(site);
});

test('an evicting Redis gets one warning, and no invalidated entry returns', async () => {
  const redis = await ownRedis({ args: ['--maxmemory-policy', 'allkeys-lru'] });
  const site = await startNotes({ redis: redis.url, storeTimeout: '5s' }, { worker: false });
  await site.prefetch.startWorker();
  // Eviction at its worst: the record of the invalidation goes, and the entry stays.
  for (const [pattern, selection] of [
    ['*:t:*', { tags: 'notes' }],
    ['*:{board}*', { urls: '/note' }],
  ]) {
    await prefetchFor(site, 'ann');
    await site.prefetch.invalidate(selection);
    await command(redis, 'DEL', ...(await command(redis, 'KEYS', pattern)));
    expect(await read(site, 'ann')).toBe('miss');
  }

  const users = Array.from({ length: 60 }, (_, index) => `user${index}`);
  for (const user of users) await site.get('/home', as(user));
  await site.idle();
  for (const user of users) await site.post('/note', as(user));
  const used = Number(/used_memory:(\d+)/.exec(await command(redis, 'INFO', 'memory'))[1]);
  await command(redis, 'CONFIG', 'SET', 'maxmemory', used - 60_000);
  await expect.poll(() => command(redis, 'INFO', 'stats')).toMatch(/evicted_keys:[1-9]/);
  for (const user of users) await read(site, user, 1);

  await command(redis, 'CONFIG', 'SET', 'maxmemory', 0);
  await prefetchingWorks(site);
  expect(site.logs.filter(({ message }) => /evicts keys/.test(message))).toHaveLength(1);
});

test('undelivered invalidations are delivered before that process serves again', async () => {
  const redis = await ownRedis();
  const link = await owned(startLink(redis));
  const site = await startNotes({ redis: redis.url });
  const apart = await site.another({ redis: link.url });
  for (const user of ['ann', 'bob', 'cy']) await prefetchFor(site, user);
  link.cut();
  expect((await apart.post('/note', as('ann'))).json).toEqual({ version: 1 });
  await expect(apart.prefetch.invalidate({ tags: 'note-bob' })).rejects.toThrow('could not reach');

  link.mend();
  const first = () => apart.get('/note', as('ann')).then(({ outcome }) => outcome);
  await expect.poll(first, { interval: 1 }).not.toBe('bypass');
  expect(site.seen('hit')).toEqual([]);
  expect(await read(site, 'bob')).toBe('miss');
  expect(await read(apart, 'cy')).toBe('hit');
});

test('an invalidation that Redis refuses is retried at a measured pace', async () => {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url, storeTimeout: '5s' });
  await prefetchFor(site, 'ann');
  await command(redis, 'CONFIG', 'SET', 'min-replicas-to-write', 1);
  const start = performance.now();
  await site.post('/note', as('ann'));
  const tries = () => site.reasons('failed').filter((reason) => reason === 'call').length;
  await expect.poll(tries).toBeGreaterThan(10);
  expect((performance.now() - start) / tries()).toBeGreaterThan(25);
  expect(await read(site, 'ann', 1)).toBe('bypass');

  await command(redis, 'CONFIG', 'SET', 'min-replicas-to-write', 0);
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
});

test('a worker whose connections fall silent makes new ones', async () => {
  const redis = await ownRedis();
  const link = await owned(startLink(redis));
  const site = await startNotes({ redis: redis.url, deadline: '1s' }, { worker: false });
  await site.addWorker({ redis: link.url });
  await prefetchingWorks(site);
  link.silence();
  await prefetchingWorks(site);
  await expect.poll(() => site.reasons('breaker'), PATIENT).toEqual(['open', 'closed']);
});

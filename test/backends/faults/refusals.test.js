import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { as } from '../../support/http.js';
import { runNode } from '../../support/process.js';
import { freePort } from '../../support/redis.js';
import { loadReleased } from '../../support/released.js';
import { bearer, SECRET, startSite } from '../../support/site.js';
import { command, startLink } from '../../support/topologies.js';
import { owned, ownRedis, prefetchFor, prefetchingWorks, read } from './notes.js';
import { redisProblems, startNotes } from './notes.js';

const config = (redis, ...args) => command(redis, 'CONFIG', 'SET', ...args);
const acl = (redis, ...rules) => command(redis, 'ACL', 'SETUSER', 'default', ...rules);
const NO_REPLICAS = {
  refuse: (redis) => config(redis, 'min-replicas-to-write', 1),
  accept: (redis) => config(redis, 'min-replicas-to-write', 0),
};
const READ_ONLY = {
  refuse: async (redis) => command(redis, 'REPLICAOF', '127.0.0.1', await freePort()),
  accept: (redis) => command(redis, 'REPLICAOF', 'NO', 'ONE'),
};
const denying = (rule) => ({
  refuse: (redis) => acl(redis, rule),
  accept: (redis) => acl(redis, '+@all'),
});
const FAILING_DISK = {
  async refuse(redis) {
    await config(redis, 'save', '3600 1');
    await command(redis, 'BGSAVE');
    await expect.poll(() => command(redis, 'INFO')).toContain('rdb_last_bgsave_status:err');
  },
  accept: (redis) => config(redis, 'stop-writes-on-bgsave-error', 'no'),
};

/** A Redis that cannot save: a folder has taken its snapshot's name. */
async function redisWithoutDisk() {
  const dir = mkdtempSync(join(tmpdir(), 'forefetch-disk-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const redis = await ownRedis({ args: ['--dir', dir] });
  mkdirSync(join(dir, 'dump.rdb'));
  return redis;
}

/** Entries of `cache()` can be hit again and again, and a hit has nothing to write. */
async function startCached(options) {
  let version = 0;
  const setup = { backend: 'redis', worker: false };
  const site = await startSite(setup, options, (app, prefetch) => {
    app.use(bearer);
    app.get('/note', prefetch.cache({ ttl: '1m' }), (req, res) => {
      res.json({ user: req.user.id, version });
    });
    app.post('/note', (req, res) => res.json({ version: ++version }));
  });
  await expect.poll(() => read(site, 'ann')).toBe('hit');
  return site;
}

test.each([
  ['NOREPLICAS', /NOREPLICAS.*min-replicas-to-write/, NO_REPLICAS],
  ['MISCONF', /MISCONF.*disk/, FAILING_DISK],
  ['READONLY', /READONLY.*primary/, READ_ONLY],
  ['an ACL without writes', /NOPERM.*ACL/, denying('-@write')],
  ['an ACL without SET', /NOPERM.*ACL/, denying('-set')],
])('after %s, the very next lookup is no hit, and the cure is shown', async (_, cure, how) => {
  const redis = await redisWithoutDisk();
  const site = await startCached({ redis: redis.url });
  const writer = await site.another();
  await how.refuse(redis);
  expect(await read(site, 'ann')).toBe('bypass');
  await writer.post('/note', as('ann'));
  expect(await read(site, 'ann', 1)).toBe('bypass');
  for (const process of [site, writer]) {
    expect(await redisProblems(process)).toEqual([expect.stringMatching(cure)]);
    const { problems } = await process.prefetch.stats();
    expect(problems.map(({ code }) => code)).not.toContain('unreachable');
  }

  await how.accept(redis);
  await expect.poll(() => read(site, 'ann', 1), { interval: 1 }).toBe('hit');
  await expect.poll(() => redisProblems(site)).toEqual([]);
});

test('a reader that saw the refusal needs nothing from a writer that never delivers', async () => {
  const redis = await ownRedis();
  const link = await owned(startLink(redis));
  const site = await startCached({ redis: redis.url });
  // The released commit sends no warning.
  const writer = await site.another({
    redis: link.url,
    create: (await loadReleased()).createPrefetch,
  });
  await NO_REPLICAS.refuse(redis);
  await writer.post('/note', as('ann'));
  expect(await read(site, 'ann', 1)).toBe('bypass');
  link.cut();
  await NO_REPLICAS.accept(redis);
  await expect.poll(() => read(site, 'ann', 1), { interval: 1 }).toBe('hit');
});

test('a reader that Redis never refuses is warned by the writer', async () => {
  const redis = await ownRedis();
  await command(redis, 'ACL', 'SETUSER', 'writer', 'on', '>pw', '~*', '&*', '+@all');
  const site = await startCached({ redis: redis.url });
  const writer = await site.another({ redis: redis.url.replace('//', '//writer:pw@') });
  await command(redis, 'ACL', 'SETUSER', 'writer', '-@write');
  for (const version of [1, 2]) {
    await writer.post('/note', as('ann'));
    await expect.poll(() => read(site, 'ann', version), { interval: 1 }).toBe('hit');
  }
});

test('a full Redis goes on serving entries of cache()', async () => {
  const redis = await ownRedis();
  const site = await startCached({ redis: redis.url });
  await config(redis, 'maxmemory', 1);
  expect(await read(site, 'ann')).toBe('hit');
  await site.post('/note', as('ann'));
  expect(await read(site, 'ann', 1)).not.toBe('hit');
  expect(await redisProblems(site)).toEqual([]);
});

test('a process that starts on a replica names the cure once, and so does a command', async () => {
  const redis = await ownRedis();
  await READ_ONLY.refuse(redis);
  const warnings = [];
  const logger = { warn: (_, message) => warnings.push(message), error() {} };
  const prefetch = createPrefetch({ redis: redis.url, secret: SECRET, rules: [], logger });
  onTestFinished(() => prefetch.close());
  const env = { PREFETCH_REDIS_URL: redis.url, PREFETCH_SECRET: SECRET };
  const result = await runNode(['dist/cli/main.js', 'clear', '--all', '--timeout', '1s'], { env });
  expect(result.stderr).toMatch(/Nothing was cleared: Redis is a read-only replica.*primary/);
  expect(await redisProblems({ prefetch })).toEqual([expect.stringMatching(/READONLY/)]);
  expect(warnings.filter((text) => text.includes('primary'))).toHaveLength(1);
});

test("a refusal by the queue's own Redis is shown, and leaves hits alone", async () => {
  const [store, queue] = [await ownRedis(), await ownRedis()];
  const site = await startNotes({ redis: store.url, queueRedis: queue.url, storeTimeout: '5s' });
  await prefetchFor(site, 'ann');
  await NO_REPLICAS.refuse(queue);
  await site.get('/home', as('bob'));
  await expect.poll(() => redisProblems(site)).toEqual([expect.stringMatching(/queue.*REPLICAS/)]);
  expect(await read(site, 'ann')).toBe('hit');
});

/** Redis 7 leads a script's error with its code. Redis 6.2 puts the code in the middle. */
const asRedis6 = (text) =>
  text.replace(
    /-(READONLY [^\r]*?) script: (\w+), on @user_script:(\d+)\.\r\n/g,
    '-ERR Error running script (call to f_$2): @user_script:$3: @user_script: $3: -$1\r\n',
  );

test("READONLY in 6.2's words leads to the new primary, and the user's rule is asked", async () => {
  const [old, promoted] = [await ownRedis(), await ownRedis()];
  const link = await owned(startLink(old, asRedis6));
  const asked = [];
  const reconnectOnError = ({ message }) => (asked.push(message), false);
  const redis = { host: '127.0.0.1', port: Number(new URL(link.url).port), reconnectOnError };
  const site = await startNotes({ redis, storeTimeout: '5s' });
  await prefetchFor(site, 'ann');
  link.leadTo(promoted);
  await READ_ONLY.refuse(old);
  await site.post('/note', as('ann'));

  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
  expect(asked).toContainEqual(expect.stringMatching(/^ERR Error running script.* -READONLY /));
});

test("the user's reconnectOnError can ask for a new connection", async () => {
  const [full, roomy] = [await ownRedis(), await ownRedis()];
  const link = await owned(startLink(full));
  const reconnectOnError = ({ message }) => message.includes('OOM') && 2;
  const redis = { host: '127.0.0.1', port: Number(new URL(link.url).port), reconnectOnError };
  const site = await startCached({ redis });
  link.leadTo(roomy);
  await config(full, 'maxmemory', 1);
  await expect.poll(() => read(site, 'bob')).toBe('hit');
  expect(await command(roomy, 'KEYS', '*:e:*')).toHaveLength(1);
});

import express from 'express';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { inspect } from '../support/inspect.js';
import { ALL_SETUPS, bearer, rule, SECRET, SHARED_BACKENDS, startSite } from '../support/site.js';

const NEWER = 'a-newer-secret-of-32-characters-or-more';

function build(app, prefetch, kind = 'target') {
  app.use(bearer);
  app.get('/a', prefetch.trigger(), (req, res) => res.end());
  app.post('/write', (req, res) => res.end());
  app.get('/statement', prefetch[kind]({ tags: ['ledger-tag'] }), (req, res) =>
    res.json({ balance: `balance-of-${req.user.id}` }),
  );
}

const start = (setup, options, kind) =>
  startSite(
    { backend: 'redis', ...setup },
    { rules: rule('/a', '/statement'), ...options },
    (app, prefetch) => build(app, prefetch, kind),
  );

const ON_REDIS = ALL_SETUPS.filter(({ backend }) => backend === 'redis');

test.each(ON_REDIS)(
  'no credential, URL, tag or body can be read in Redis, in events or in logs: $name',
  async (setup) => {
    const site = await start({ ...setup, worker: false }, { deadline: '1m' });
    const { dump, jobs } = inspect(site);
    const headers = as('token-of-ann', { cookie: 'sid=cookie-of-ann' });
    const secrets = /token-of-ann|cookie-of-ann|query-of-ann|balance-of/;
    await site.get('/a?q=query-of-ann', headers);
    await expect.poll(jobs).toHaveLength(1);
    const queued = await dump();
    await site.addWorker();
    await site.idle();
    await site.prefetch.invalidate({ urls: ['/statement/old*'], user: 'token-of-bob' });

    const stored = queued + (await dump());
    expect(stored).not.toMatch(secrets);
    expect(stored).not.toMatch(/statement|ledger-tag|token-of-bob|shop\.test/);
    expect((await site.get('/statement', headers)).outcome).toBe('hit');
    expect(JSON.stringify([site.events, site.logs])).not.toMatch(secrets);
  },
);

test('a job holds only what its rules read', async () => {
  const value = (strategy, path) => ({ strategy, path });
  const target = {
    route: '/users/:name',
    params: { name: value('fromRequestBody', '$.name') },
    headers: { authorization: value('bearerToken', '$.token') },
  };
  const options = { rules: rule({ method: 'POST', route: '/login' }, target), deadline: '1m' };
  const site = await startSite({ backend: 'redis', worker: false }, options, (app, p) => {
    app.post('/login', express.json(), p.trigger(), (req, res) =>
      res.json({ token: 't', recoveryCodes: req.body.password }),
    );
  });
  const { redis, jobs } = inspect(site);
  // Jobs are encrypted but not compressed, so what is in one shows in its size.
  await site.post(
    '/login',
    { 'x-note': 'n'.repeat(5000) },
    { name: 'a', password: 'p'.repeat(5000) },
  );
  await expect.poll(jobs).toHaveLength(1);
  expect(await redis.hstrlen((await jobs())[0], 'data')).toBeLessThan(1500);
});

describe('a damaged or forged entry is a miss, and is removed', () => {
  const flip = (field) => async (redis, key) => {
    const bytes = await redis.hgetBuffer(key, field);
    bytes[bytes.length - 20] ^= 1;
    await redis.hset(key, field, bytes);
  };
  test.each([
    ['a bit of its head flipped', flip('h')],
    ['a bit of its body flipped', flip('b'), 'cache'],
    ['its body gone', (redis, key) => redis.hdel(key, 'b'), 'cache'],
    ['its head cut short', (redis, key) => redis.hset(key, 'h', 'x')],
    ['its fields garbled', (redis, key) => redis.hset(key, 'm', 'garbage')],
    ['a value of another type', (redis, key) => redis.set(key, 'garbage')],
    ['the entry of another user', (redis, key, other) => redis.copy(other, key, 'REPLACE')],
    [
      'the head and body of another user',
      async (redis, key, other) => {
        const { h, b } = await redis.hgetallBuffer(other);
        await redis.hset(key, { h, b });
      },
    ],
  ])('with %s', async (_, damage, kind) => {
    // A single-use entry has its body within its head.
    const site = await start({}, {}, kind);
    const { redis, keys } = inspect(site);
    await site.trigger('/a', as('ann'));
    const [key] = await keys('e:');
    await site.trigger('/a', as('bob'));
    await damage(
      redis,
      key,
      (await keys('e:')).find((other) => other !== key),
    );

    const read = await site.get('/statement', as('ann'));
    expect(read).toMatchObject({ outcome: 'miss', json: { balance: 'balance-of-ann' } });
    if (kind !== 'cache') expect(await redis.exists(key)).toBe(0);
    await site.trigger('/a', as('ann'));
    expect((await site.get('/statement', as('ann'))).outcome).toBe('hit');
  });
});

test('an entry in a newer format is a miss, and is left alone', async () => {
  const site = await start();
  const { redis, keys } = inspect(site);
  await site.trigger('/a', as('ann'));
  const [key] = await keys('e:');
  await redis.hset(key, 'm', '2 whatever comes later');
  const before = await redis.hgetallBuffer(key);
  expect((await site.get('/statement', as('ann'))).outcome).toBe('miss');
  await site.trigger('/a', as('ann'));
  expect(await redis.hgetallBuffer(key)).toEqual(before);
});

test.each([
  ['not JSON', () => '{'],
  ['not a job', () => '[1]'],
  ['altered', (json) => json.replace(/(?<="data":".{40})./, (c) => (c === 'A' ? 'B' : 'A'))],
])('a job that is %s is removed, and the worker goes on', async (_, damage) => {
  const site = await start({ worker: false }, { deadline: '1m' });
  const { redis, jobs } = inspect(site);
  await site.get('/a', as('ann'));
  await expect.poll(jobs).toHaveLength(1);
  const [key] = await jobs();
  await redis.hset(key, 'data', damage(await redis.hget(key, 'data')));
  await site.addWorker();
  await site.trigger('/a', as('bob'));
  expect([await jobs(), site.seen('stored').length]).toEqual([[], 1]);
  expect(site.seen('failed')).not.toEqual([]);
});

test('a job in a newer format is left for a worker that can read it', async () => {
  const site = await start({ worker: false }, { deadline: '1m' });
  const { redis, jobs, keys } = inspect(site);
  await site.get('/a', as('ann'));
  await expect.poll(jobs).toHaveLength(1);
  const [key] = await jobs();
  const original = await redis.hget(key, 'data');
  await redis.hset(key, 'data', original.replace('"format":1', '"format":2'));
  await site.addWorker();
  await expect.poll(() => keys('*:delayed')).toHaveLength(1);
  await redis.hset(key, 'data', original);
  await site.idle();
  expect((await site.get('/statement', as('ann'))).outcome).toBe('hit');
});

describe.each(SHARED_BACKENDS)('%s, while the secret rotates', (backend) => {
  const [OLD, BOTH, NEW] = [[SECRET], [NEWER, SECRET], [NEWER]];
  const AHEAD = [SECRET, NEWER];
  const label = (list) => list.map((secret) => (secret === SECRET ? 'old' : 'new')).join('+');
  const pairs = [
    [OLD, BOTH],
    [OLD, AHEAD],
    [AHEAD, OLD],
    [AHEAD, BOTH],
    [BOTH, AHEAD],
    [BOTH, NEW],
    [NEW, BOTH],
  ].map(([maker, reader]) => [label(maker), label(reader), maker, reader]);

  test.each(pairs)('what %s stored, %s serves', async (_a, _b, maker, reader) => {
    const site = await start({ backend }, { secret: maker });
    await site.trigger('/a', as('ann'));
    const other = await site.another({ secret: reader });
    expect((await other.get('/statement', as('ann'))).outcome).toBe('hit');
  });

  test.each([...pairs, ['new+old', 'old', BOTH, OLD]])(
    'what %s stored, a write through %s drops',
    async (_a, _b, maker, writer) => {
      const site = await start({ backend }, { secret: maker });
      await site.trigger('/a', as('ann'));
      await (await site.another({ secret: writer })).post('/write', as('ann'));
      expect((await site.get('/statement', as('ann'))).outcome).toBe('miss');
    },
  );

  test('a worker with both secrets runs the jobs of either', async () => {
    const site = await start({ backend, worker: false }, { secret: OLD });
    const worker = await site.addWorker({ secret: BOTH });
    await site.trigger('/a', as('ann'));
    expect((await worker.get('/statement', as('ann'))).outcome).toBe('hit');
  });
});

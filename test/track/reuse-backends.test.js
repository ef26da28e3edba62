// How long a reused result holds, on each back end, and what happens when that fails.
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, optionsFor, SHARED_BACKENDS } from '../support/site.js';
import { copyOfPg } from './copy-of-pg.js';
import { NAME, rename, startLink, startReusing } from './reuse-support.js';

const [ANN, NEW] = [[{ name: 'ann' }], [{ name: 'new' }]];
const together = (count, work) => Promise.all(Array.from({ length: count }, (_, n) => work(n)));

describe.each(BACKENDS)('%s', (backend) => {
  test('a write shows before its await returns, and drops no other result', async () => {
    const { name, rows, pool, reused, stats, outside, prefetch } = await startReusing({ backend });
    const other = rows(NAME, [8]);
    await reused(other);
    await outside(`UPDATE users SET name = 'unseen' WHERE id = 8`);
    for (const next of ['a', 'b', 'c']) {
      await reused(name);
      await pool.query(next === 'b' ? `BEGIN; ${rename(next)}; COMMIT` : rename(next));
      expect(await name()).toEqual([{ name: next }]);
    }
    expect(await stats()).toMatchObject({ reused: 4, compared: 0, mismatches: 0 });
    if (backend === 'embedded') expect(await other()).toEqual([{ name: 'bob' }]);

    await reused(name);
    await outside(rename('new'));
    await prefetch.clear();
    expect(await name()).toEqual(NEW);
    expect(await reused(name)).toEqual(NEW);
  });

  test('reads that overlap share one query, unless a write came between', async () => {
    const { name, rows, pool, reused, cost, link, widen } = await startReusing({ backend });
    await widen(6);
    await reused(rows('SELECT * FROM posts'));
    let id = 100;
    const burst = () => cost(() => (id++, together(6, rows(NAME, [id]))));
    await expect.poll(burst).toBe(1);

    const open = link.hold();
    const first = name();
    await expect.poll(() => link.waiting).toBeGreaterThan(0);
    open.letLaterPass();
    await pool.query(rename('new'));
    expect(await name()).toEqual(NEW);
    open();
    await first;
    expect([await name(), await reused(name)]).toEqual([NEW, NEW]);
  });

  test('a reused read gives the response its tags', async () => {
    const { name, reused, reader, write, cost, pool } = await startReusing({ backend });
    await reused(name);
    let get;
    await expect.poll(() => cost((get = reader(name)))).toBe(0);
    expect(await get()).toEqual({ outcome: 'hit', json: ANN });
    await write(() => pool.query(rename('new')));
    expect(await get()).toEqual({ outcome: 'miss', json: NEW });
  });

  test('close() answers the reads that are held', async () => {
    const { name, reused, prefetch, widen, cost } = await startReusing({ backend });
    await widen(4);
    await reused(name);
    const reads = together(4, name);
    await new Promise((resolve) => process.nextTick(resolve));
    await prefetch.close();
    expect(await reads).toEqual([ANN, ANN, ANN, ANN]);
    expect(await cost(name)).toBe(1);
  });
});

test.each(SHARED_BACKENDS)(
  '%s: another process’s write shows before its response',
  async (backend) => {
    const site = await startReusing({ backend });
    const driver = copyOfPg();
    const other = await site.another({ track: { drivers: [driver], reuse: true } });
    const pool = new driver.Pool({ connectionString: site.direct });
    onTestFinished(() => pool.end());
    for (const next of ['a', 'b', 'c']) {
      await site.reused(site.name);
      await site.write(async () => void (await pool.query(rename(next))), other);
      expect(await site.name()).toEqual([{ name: next }]);
    }
    await site.reused(site.name);
    await site.outside(rename('new'));
    await other.prefetch.clear();
    expect(await site.name()).toEqual(NEW);
  },
);

describe('lifetime', () => {
  test.each([{ track: { reuse: { lifetime: '500ms' } } }, { ttl: '500ms' }])(
    'another program’s write shows after %j',
    async (options) => {
      const { name, reused, outside } = await startReusing(options);
      await reused(name);
      await outside(rename('new'));
      await expect.poll(name).toEqual(NEW);
    },
  );

  test('a result’s age counts towards an entry’s and a value’s', async () => {
    const { name, reused, prefetch, app, get } = await startReusing();
    let runs = 0;
    const count = async () => (await name(), ++runs);
    app.get('/aged', bearer, prefetch.cache({ lifetime: '400ms' }), async (_req, res) =>
      res.json(await count()),
    );
    await reused(name);
    // Only a lower bound matters.
    await new Promise((resolve) => setTimeout(resolve, 450));
    for (const expected of [1, 2, 3]) expect((await get('/aged', as('ann'))).json).toBe(expected);
    for (const expected of [4, 5, 6])
      expect(await prefetch.values.remember('aged', { lifetime: '400ms' }, count)).toBe(expected);
  });
});

describe('proof', () => {
  test.each([
    ['shadow', { mode: 'shadow' }],
    ['verify', { verify: 1 }],
  ])('%s sends every query, and reports a result that differs', async (reason, options) => {
    const { name, cost, stats, outside, seen, pool } = await startReusing(options);
    const compared = async () => (expect(await cost(name)).toBe(1), (await stats())?.compared);
    await expect.poll(compared).toBeGreaterThan(1);
    await pool.query(rename('tracked'));
    await expect.poll(compared).toBeGreaterThan((await stats()).compared + 1);
    await outside(rename('new'));
    expect(await name()).toEqual(NEW);
    await expect.poll(() => seen('mismatch')).toMatchObject([{ reason, detail: NAME }]);
    expect(await stats()).toMatchObject({ reused: 0, mismatches: 1 });
  });

  test('statistics show the queries and the time saved', async () => {
    const { name, rows, reused, stats, link } = await startReusing();
    await reused(rows('SELECT * FROM posts'));
    const before = await stats();
    link.delay = 50;
    const queries = await link.cost(async () => {
      for (let run = 0; run < 10; run++) await name();
    });
    const after = await stats();
    expect([queries, after.queried - before.queried, after.reused - before.reused]).toEqual([
      1, 1, 9,
    ]);
    expect(after.savedMs).toBeGreaterThan(50);
  });
});

describe('when Redis is', () => {
  async function start({ watch, storeTimeout = '5s' } = {}) {
    const redis = await startLink(inject('redisUrl'), { watch });
    const options = { ...optionsFor('redis'), storeTimeout };
    const site = await startReusing({ backend: 'redis', ...options, redis: redis.url });
    await site.reused(site.name);
    return { ...site, redis };
  }

  test.each(['away', 'stalled'])('%s, queries go to the database', async (state) => {
    const { name, outside, redis, reused, pool } = await start({ storeTimeout: '300ms' });
    await outside(rename('new'));
    const open = state === 'away' ? redis.cut() : redis.hold();
    for (let run = 0; run < 3; run++) expect(await name()).toEqual(NEW);
    await pool.query(rename('ann'));
    expect(await name()).toEqual(ANN);
    if (!open) return;
    open();
    expect(await reused(name)).toEqual(ANN);
  });

  test('slower than the database, it is not asked', async () => {
    const { name, cost, redis, reused, link } = await start();
    [redis.delay, link.delay] = [80, 0];
    const five = () =>
      cost(async () => {
        for (let run = 0; run < 5; run++) await name();
      });
    await expect.poll(five).toBe(5);
    [redis.delay, link.delay] = [0, 20];
    await reused(name);
  });

  test('asked about reads that arrive together, it takes one round trip', async () => {
    let sent = '';
    const { rows, reused, widen } = await start({ watch: () => (bytes) => (sent += bytes) });
    await widen(8);
    const burst = () => together(8, (id) => rows(NAME, [id])());
    await reused(burst);
    // One asks for all their tags, and one beside it whether everything was dropped.
    const commands = async () => {
      sent = '';
      await reused(burst);
      return sent.match(/^\*\d+\r$/gm).length;
    };
    await expect.poll(commands).toBe(2);
  });

  test('asked about a result, it sees neither the statement nor the rows', async () => {
    let sent = '';
    const { rows, reused } = await start({ watch: () => (bytes) => (sent += bytes) });
    sent = '';
    const read = rows(`SELECT repeat(title, 20000) AS long FROM posts`);
    expect((await reused(read))[0].long).toHaveLength(100_000);
    expect(sent).not.toMatch(/^$|firstfirst|repeat\(title/);
    expect(sent.length).toBeLessThan(100_000);
  });

  test('being asked as the server ends the connection, the read fails once', async () => {
    const { rows, reused, redis, connection, outside } = await start();
    const client = await connection();
    const errors = [];
    client.on('error', ({ message }) => errors.push(message));
    const read = rows(NAME, [7], client);
    await reused(read);
    const open = redis.hold();
    const failed = read().catch((error) => error);
    await outside(`SELECT pg_terminate_backend(${client.processID})`);
    await failed;
    open();
    await expect.poll(() => errors).toContain('Connection terminated unexpectedly');
    expect(await reused(rows(NAME, [7]))).toEqual(ANN);
    expect(errors.join()).not.toMatch(/unexpected \w+ message/);
  });
});

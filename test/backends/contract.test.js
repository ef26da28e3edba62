import { databaseContract, storeContract } from 'forefetch/testing';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MemoryDatabase } from '../../src/backends/memory/database.js';
import { MemoryQueue } from '../../src/backends/memory/queue.js';
import { RedisQueue } from '../../src/backends/redis/queue.js';
import { RedisStore } from '../../src/backends/redis/store.js';
import { open as openPostgres } from '../../src/backends/sql/postgres/index.js';
import { open as openSqlite } from '../../src/backends/sql/sqlite/index.js';
import { PostgresDatabase } from '../../src/backends/sql/postgres/database.js';
import { SqliteDatabase } from '../../src/backends/sql/sqlite/database.js';
import { readSettings } from '../../src/config/settings.js';
import { Probe } from '../../src/testing/probe.js';
import { inspectSql } from '../support/inspect-sql.js';
import { MemoryStore } from '../support/memory-store.js';
import { decisionTable } from './decisions.js';
import { optionsFor, redisOptions } from '../support/site.js';

function onSql(backend, options = () => optionsFor(backend)) {
  function open({ maxQueued, now, onDrop } = {}) {
    const settings = readSettings({ ...options(), maxQueued });
    const problems = { raise: (topic) => expect.fail(topic) };
    const fixed = { fenceMs: 5000, hasApp: () => true, onQueueError: expect.fail };
    const opened = (backend === 'sqlite' ? openSqlite : openPostgres)({
      settings,
      problems,
      now,
      onDrop,
      ...fixed,
    });
    onTestFinished(opened.close);
    return opened;
  }
  return { store: () => open().store, queue: (limits) => open(limits).queue };
}

function databaseOf(Database, backend) {
  const { [backend]: source, prefix } = optionsFor(backend);
  const problems = { raise: (topic) => expect.fail(topic) };
  return new Database(source, { prefix, timeout: 30_000, problems });
}

const CONTRACTED = {
  postgres: { ...onSql('postgres'), database: () => databaseOf(PostgresDatabase, 'postgres') },
  sqlite: { ...onSql('sqlite'), database: () => databaseOf(SqliteDatabase, 'sqlite') },
  embedded: {
    database: () => new MemoryDatabase(2 ** 26),
    store: () => new MemoryStore(),
    queue: (limits) => new MemoryQueue(limits),
  },
  redis: {
    store: ({ redis, prefix } = redisOptions()) => new RedisStore(redis, prefix, expect.fail),
    queue: (limits, { redis, prefix } = redisOptions()) =>
      new RedisQueue({
        ...limits,
        source: redis,
        prefix,
        name: 'q',
        shards: 1,
        onError: expect.fail,
      }),
  },
};

describe.each(Object.entries(CONTRACTED))('%s', (_, backend) => {
  if (backend.database) databaseContract(test, backend.database);
  else storeContract(test, backend.store);
  decisionTable(backend.store);

  test('a renewal tells whether a request has joined the claim', async () => {
    const probe = new Probe(backend.store());
    onTestFinished(() => probe.store.close());
    await expect.poll(() => probe.store.ping().then(() => true)).toBe(true);
    const claim = await probe.claim();
    expect(await probe.store.renew(claim)).toBe(false);
    await probe.look('take');
    expect(await probe.store.renew(claim)).toBe(true);
  });

  async function openQueue(maxQueued = 100) {
    const state = { now: 1000, dropped: [] };
    const onDrop = (batch, reason) => state.dropped.push(`${batch.data} ${reason}`);
    const queue = backend.queue({ maxQueued, now: () => state.now, onDrop });
    const consumer = queue.consume();
    onTestFinished(async () => {
      consumer.stop();
      await Promise.all([consumer.close(), queue.close()]);
    });
    await expect.poll(() => queue.connected).toBe(true);
    const add = (id, size = 1, expiresAt = 5000) =>
      queue.add({ id, size, expiresAt, format: 1, data: id });
    const take = async () => (await consumer.next()) ?? take();
    return { state, queue, consumer, add, take };
  }

  test('the queue delivers the newest batch first, whole, and counts it until done', async () => {
    const { queue, add, take } = await openQueue();
    await add('old', 2);
    await add('new', 3, 6000);
    expect(await queue.depth()).toEqual({ waiting: 5, running: 0, oldestExpiresAt: 5000 });
    const delivery = await take();
    expect(delivery.batch).toEqual({ id: 'new', size: 3, expiresAt: 6000, format: 1, data: 'new' });
    expect(await queue.depth()).toMatchObject({ waiting: 2, running: 1 });
    await delivery.done();
    await (await take()).done();
    expect(await queue.depth()).toEqual({ waiting: 0, running: 0, oldestExpiresAt: undefined });
  });

  test('the queue drops its oldest past the cap, and what has expired', async () => {
    const { state, queue, add } = await openQueue(4);
    for (const id of ['a', 'b', 'c']) await add(id, 2, id === 'c' ? 9000 : 5000);
    expect(state.dropped).toEqual(['a queue-full']);
    state.now = 5000;
    expect((await queue.depth()).waiting).toBe(2);
    expect(state.dropped).toEqual(['a queue-full', 'b deadline']);
  });

  test('the queue wakes a consumer, and brings back a batch that it left', async () => {
    const { add, take } = await openQueue();
    const waiting = take();
    await add('a');
    await (await waiting).leave();
    expect((await take()).batch.id).toBe('a');
  });

  test('the queue lets go of a waiting consumer that is stopped', async () => {
    const { consumer } = await openQueue();
    const waiting = consumer.next();
    consumer.stop();
    expect(await waiting).toBeUndefined();
  });
});

test('the embedded store stays within its bytes, and keeps the newest', async () => {
  const store = new MemoryStore(2 ** 20);
  onTestFinished(() => store.close());
  const names = Array.from({ length: 100 }, (_, index) => `part${index}`);
  for (const name of names) await store.writePart(name, Buffer.alloc(50_000), 60_000);
  const kept = await Promise.all(names.map((name) => store.readPart(name)));
  expect(kept.filter(Boolean).length * 50_000).toBeLessThan(2 ** 20);
  expect(kept.at(-1)).toHaveLength(50_000);
});

test('on PostgreSQL an awaited entry is still pending when its tokens have been swept', async () => {
  const options = optionsFor('postgres');
  const store = onSql('postgres', () => options).store();
  await expect.poll(() => store.ping()).toBeUndefined();
  const probe = new Probe(store);
  await probe.fill({ awaited: true });
  await inspectSql({ options }).query('DELETE FROM $_token WHERE name = $1', [probe.token]);
  expect(await probe.see('fill')).toBe('claimed pending');
});

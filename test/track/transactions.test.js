// When a write on PostgreSQL drops its entries, however it is sent and whatever becomes of its commit.
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { createPrefetch } from 'forefetch';
import pg from 'pg';
import copy from 'pg-copy-streams';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { describe, expect, onTestFinished, test } from 'vitest';
import { gate } from '../support/site.js';
import { copyOfPg } from './copy-of-pg.js';
import { startRelay } from './relay.js';
import { EMBEDDED, openPool, startOnPostgres } from './support.js';

const REDIS = { backend: 'redis', framework: 'express' };
const SCHEMA = /* sql */ `
CREATE TABLE items (id serial PRIMARY KEY, n int); INSERT INTO items (n) VALUES (0), (0), (0);
CREATE TABLE audit (n int);
CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
  BEGIN INSERT INTO audit VALUES (1); RETURN NULL; END $$;`;
const READ = 'SELECT n FROM items WHERE id = 1';
const ALL = 'SELECT id, n FROM items ORDER BY id';
const AUDIT = 'SELECT count(*) FROM audit';
const BUMP = 'UPDATE items SET n = n + 1 WHERE id = 1';
const ADD_TRIGGER = 'CREATE TRIGGER notes AFTER UPDATE ON items EXECUTE FUNCTION note()';

const hit = (n) => ({ outcome: 'hit', json: [{ n }] });
const miss = (n) => ({ outcome: 'miss', json: [{ n }] });

async function connect(connectionString, options, driver = pg) {
  const client = new driver.Client({ connectionString, ...options });
  client.on('error', () => undefined);
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

/** `get` reads row 1, and has its entry. `client` is a connection beside the pool. */
async function start(setup = EMBEDDED, more = '') {
  const site = await startOnPostgres(setup, SCHEMA + more);
  const get = site.reader(site.rows(READ));
  await expect.poll(get).toEqual(hit(0));
  return { ...site, get, client: await connect(site.url) };
}

/** What a program without an engine sees and does. */
const outside = ({ url }) => connect(url, {}, copyOfPg());

describe.each([EMBEDDED, REDIS])('a transaction, on $backend', (setup) => {
  test('drops nothing before its commit, and all after it', async () => {
    const { get, client, reader, rows } = await start(setup);
    const count = reader(rows(AUDIT));
    await count();
    for (const step of ['BEGIN', BUMP, 'SAVEPOINT a', 'INSERT INTO audit VALUES (1)', 'RELEASE a'])
      await client.query(step);
    expect(await get()).toEqual(hit(0));
    expect((await count()).outcome).toBe('hit');
    await client.query('COMMIT');
    expect(await get()).toEqual(miss(1));
    expect((await count()).json).toEqual([{ count: '1' }]);
  });

  test('keeps rows that were read before a commit out of the store', async () => {
    const { client, reader, rows, url } = await start(setup);
    const held = gate();
    const raced = reader(async () => {
      const found = await rows(READ)();
      await held.pass();
      return found;
    });
    const first = raced();
    await held.reached;
    await client.query(BUMP);
    held.open();
    expect(await first).toEqual(miss(0));
    expect(await raced()).toEqual(miss(1));

    // A snapshot, and a cursor that is held, are older than the request that reads them.
    const old = await connect(url);
    const through = (sql) => reader(async () => (await old.query(sql)).rows);
    await old.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    await old.query(READ);
    await client.query(BUMP);
    const snapshot = through(READ);
    expect(await snapshot()).toEqual(miss(1));
    await old.query('COMMIT');
    expect(await snapshot()).toEqual(miss(2));

    await old.query(`DECLARE held SCROLL CURSOR WITH HOLD FOR ${READ}`);
    await client.query(BUMP);
    const fetched = through('FETCH FIRST held');
    expect(await fetched()).toEqual(miss(2));
    await old.query(`CLOSE held; DECLARE held SCROLL CURSOR WITH HOLD FOR ${READ}`);
    expect(await fetched()).toEqual(miss(3));
  });
});

test('a rollback drops what another request read on the same connection', async () => {
  const { client, reader } = await start();
  const get = reader(async () => (await client.query(READ)).rows);
  await client.query(`BEGIN; ${BUMP}`);
  expect(await get()).toEqual(miss(1));
  await client.query('ROLLBACK');
  expect(await get()).toEqual(miss(0));
});

describe('a commit without an answer', () => {
  async function holdCommit() {
    const site = await start();
    const relay = await startRelay(site.url);
    const [writer, oracle] = [await connect(relay.url), await outside(site)];
    await site.write(() => writer.query(`BEGIN; ${BUMP}`).then(() => null));
    const held = relay.holdAt('COMMIT');
    const failed = expect(writer.query('COMMIT')).rejects.toThrow();
    const landed = () =>
      expect.poll(async () => (await oracle.query(READ)).rows).toEqual([{ n: 1 }]);
    return { get: site.get, ...(await held), failed, landed };
  }

  test('drops its entries', async () => {
    const { get, deliver, client, upstream, failed, landed } = await holdCommit();
    deliver();
    await landed();
    upstream.end();
    client.destroy();
    await failed;
    expect(await get()).toEqual(miss(1));
  });

  test('lets nothing be stored while it may still land', async () => {
    const { get, deliver, client, upstream, failed, landed } = await holdCommit();
    client.destroy();
    await failed;
    expect([await get(), await get()]).toEqual([miss(0), miss(0)]);
    deliver();
    await landed();
    expect(await get()).toEqual(miss(1));
    upstream.end();
    await expect.poll(get).toEqual(hit(1));
  });

  test('drops its entries after query_timeout, on a client and on a pool', async () => {
    const site = await start();
    const locker = await outside(site);
    const writers = [await connect(site.url), openPool(site.url)];
    for (const [n, writer] of writers.entries()) {
      await writer.query('SELECT 1');
      await locker.query(`BEGIN; ${READ} FOR UPDATE`);
      const late = writer.query({ text: BUMP, query_timeout: 200 });
      await expect(late).rejects.toThrow('timeout');
      expect((await site.get()).json).toEqual([{ n }]);
      await locker.query('COMMIT');
      await expect.poll(site.get).toEqual(hit(n + 1));
    }
  });
});

test('cursors, streams, COPY, named statements and pipelines are seen', async () => {
  const { client, url, rows, expectDropped, expectKept } = await start();
  const piped = await connect(url, { pipeline: true });
  const named = (name, text, id) => async () =>
    (await client.query({ name, text, values: [id] })).rows;
  const inPipeline = (...texts) => Promise.allSettled(texts.map((text) => piped.query(text)));
  const byCursor = (sql, count) => async () => {
    const cursor = client.query(new Cursor(sql));
    const found = await cursor.read(count);
    await cursor.close();
    return found;
  };
  const reads = [
    byCursor(ALL, 1),
    byCursor(ALL, 100),
    () => client.query(new QueryStream(ALL, [], { batchSize: 2 })).toArray(),
    () => text(client.query(copy.to(`COPY (${ALL}) TO STDOUT`))),
    () => text(client.query(copy.to('COPY items TO STDOUT'))),
    named('read', 'SELECT n FROM items WHERE id = $1', 1),
    async () => (await inPipeline(AUDIT, READ))[1].value.rows,
    async () => {
      await client.query(`BEGIN; DECLARE c CURSOR FOR ${ALL}`);
      const fetched = await client.query('FETCH 2 c');
      await client.query('COMMIT');
      return fetched.rows;
    },
  ];
  for (const read of reads) await expectDropped(read, rows(BUMP));

  const bump = (id) => named('bump', 'UPDATE items SET n = n + 1 WHERE id = $1', id);
  const writes = [
    byCursor('UPDATE items SET n = n + 1 RETURNING id', 1),
    () => client.query(new QueryStream(`${BUMP} RETURNING id`)).toArray(),
    () => pipeline(Readable.from(['9\t9\n']), client.query(copy.from('COPY items FROM STDIN'))),
    bump(1),
    bump(1),
    () => inPipeline('SELECT 1 / 0', BUMP, 'SELECT 1 / 0'),
    () => inPipeline('BEGIN', BUMP, 'COMMIT', 'BEGIN', 'ROLLBACK'),
  ];
  for (const write of writes) await expectDropped(rows(ALL), write);
  await expectKept(rows(READ), bump(2));
  await expectKept(rows(READ), () => inPipeline('BEGIN', BUMP, 'ROLLBACK'));
});

describe('a change of the schema', () => {
  test('by another engine’s process is known at the next write', async () => {
    const site = await start(REDIS);
    const driver = copyOfPg();
    const other = await site.another({ track: [driver] });
    const client = await connect(site.url, {}, driver);
    await site.write(() => client.query(ADD_TRIGGER).then(() => null), other);
    const count = site.reader(async () => (await client.query(AUDIT)).rows);
    await expect.poll(() => count(other)).toEqual({ outcome: 'hit', json: [{ count: '0' }] });
    await site.write(site.rows(BUMP));
    expect((await count(other)).json).toEqual([{ count: '1' }]);
  });

  test('through another login of the process is known at the next write', async () => {
    const site = await start();
    const admin = await connect(site.url, { options: '-c lock_timeout=10s' });
    await site.write(() => admin.query(ADD_TRIGGER).then(() => null));
    await site.expectDropped(site.rows(AUDIT), site.rows(BUMP));
  });

  test('by a program without an engine is safe for a new table, and then learnt', async () => {
    const site = await start();
    await (await outside(site)).query('CREATE VIEW fresh AS SELECT * FROM items');
    await site.expectDropped(site.rows(READ), site.rows('UPDATE fresh SET n = 5'));
    const get = site.reader(site.rows('SELECT n FROM fresh WHERE id = 1'));
    const acrossAnotherTable = async () => {
      await get();
      await site.write(site.rows('INSERT INTO audit SELECT n FROM fresh LIMIT 1'));
      return get();
    };
    await expect.poll(acrossAnotherTable, { interval: 200 }).toEqual(hit(5));
  });
});

test('names follow the search path, and policies count as reads', async () => {
  const site = await start(
    EMBEDDED,
    `CREATE SCHEMA tenant; CREATE VIEW tenant.audit AS SELECT n FROM items WHERE id = 1;
     CREATE TABLE secrets (id int PRIMARY KEY, level int); INSERT INTO secrets VALUES (1, 1);
     ALTER TABLE secrets ENABLE ROW LEVEL SECURITY;
     CREATE POLICY cleared ON secrets USING (level IN (SELECT n FROM public.audit));`,
  );
  for (const set of [
    `SET search_path = tenant`,
    `SELECT set_config('search_path', 'tenant', false)`,
  ]) {
    const client = await connect(site.url);
    await client.query(set);
    await site.expectDropped(async () => (await client.query('TABLE audit')).rows, site.rows(BUMP));
  }
  await site.client.query('SET ROLE pg_read_all_data');
  const secret = async () => (await site.client.query('SELECT id FROM secrets WHERE id = 1')).rows;
  await site.expectDropped(secret, site.rows('INSERT INTO audit VALUES (1)'));
  await site.expectDropped(secret, site.rows('UPDATE secrets SET level = 2 WHERE id = 1'));
});

test('without a catalog, no answer is stale, and a problem says so', async () => {
  const site = await startOnPostgres(
    EMBEDDED,
    `${SCHEMA} REVOKE SELECT ON pg_trigger FROM PUBLIC; ${ADD_TRIGGER}`,
  );
  const options = '-c role=pg_monitor';
  await (await outside(site)).query('GRANT ALL ON items, audit TO pg_monitor');
  const client = await connect(site.url, { options });
  const rows = (sql) => async () => (await client.query(sql)).rows;
  const count = site.reader(rows(AUDIT));
  expect((await count()).json).toEqual([{ count: '0' }]);
  await site.write(rows(BUMP));
  expect((await count()).json).toEqual([{ count: '1' }]);
  await expect
    .poll(() => JSON.stringify(site.logs))
    .toMatch(/schema of the database .* cannot be read/);
});

test('a script’s write is delivered before its engine has closed', async () => {
  const site = await start(REDIS);
  const driver = copyOfPg();
  const script = createPrefetch({ ...site.options, track: [driver] });
  await (await connect(site.url, {}, driver)).query(BUMP);
  await script.close();
  expect(await site.get()).toEqual(miss(1));
});

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

test('requests that have ended are let go, while another stays open', async () => {
  const { reader, write, rows } = await start();
  const held = gate();
  const open = reader(() => held.pass())();
  await held.reached;
  const requests = [];
  for (let n = 0; n < 40; n++) {
    const work = (req) => (requests.push(new WeakRef(req)), rows(READ)());
    await (n % 2 ? reader(work)() : write(work));
  }
  const kept = () => (collect(), requests.filter((request) => request.deref()).length);
  // A connection or a timer may hold the one that began it, or used it last.
  await expect.poll(kept, { interval: 250 }).toBeLessThan(10);
  held.open();
  await open;
});

test('memory stays bounded under ever-new texts', async () => {
  const { client } = await start();
  const padding = ' '.repeat(30_000);
  async function heapAfter(from, to) {
    for (let n = from; n < to; n++)
      await client.query(`SELECT n AS name${n} FROM items ${padding} WHERE id = 1`);
    collect();
    return process.memoryUsage().heapUsed;
  }
  const full = await heapAfter(0, 80);
  // The texts alone are 12 MB, and as much again as templates.
  expect((await heapAfter(80, 480)) - full).toBeLessThan(8e6);
});

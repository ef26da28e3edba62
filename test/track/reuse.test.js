// Which reads through pg are answered from memory, and that the answer is the database's.
import { randomUUID } from 'node:crypto';
import { Socket } from 'node:net';
import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { SCHEMA as ORM_SCHEMA } from './orm-contract.js';
import { ORMS } from './orms.js';
import {
  behindTheBack,
  NAME,
  rename,
  SCHEMA,
  startCounted,
  startReusing,
} from './reuse-support.js';
import { createDatabase, EMBEDDED, openPool, startTracked } from './support.js';

const startEngine = () => startTracked(EMBEDDED, { drivers: [pg], reuse: true });

test('it is off by default', async () => {
  const { cost, name, stats } = await startReusing({ track: { reuse: undefined } });
  for (let run = 0; run < 5; run++) expect(await cost(name)).toBe(1);
  expect(await stats()).toBeUndefined();
});

test.each(['before', 'after'])(
  'it begins with a pool and tables made %s the engine',
  async (when) => {
    const link = await startCounted(await createDatabase());
    if (when === 'after') await startEngine();
    const pool = openPool(link.url);
    await pool.query(SCHEMA);
    if (when === 'before') await startEngine();
    expect((await link.reused(() => pool.query(NAME, [7]))).rows).toEqual([{ name: 'ann' }]);
  },
);

test('a transaction that is older than the engine is left alone', async () => {
  const link = await startCounted(await createDatabase(SCHEMA));
  const pool = openPool(link.url);
  const client = await pool.connect();
  await client.query(`BEGIN; ${rename('unsure')}`);
  await startEngine();
  await link.reused(() => pool.query(NAME, [7]));
  for (let run = 0; run < 3; run++) expect(await link.cost(() => client.query(NAME, [7]))).toBe(1);
  await client.query('ROLLBACK');
  expect((await client.query(NAME, [7])).rows).toEqual([{ name: 'ann' }]);
  client.release();
});

test('the caller gets what the driver would give, in its own copy', async () => {
  const { pool, reused, cost, connection } = await startReusing();
  const text = `SELECT id, id::int8 AS big, 1.50 AS price, NULL AS nothing, '\\x00ff'::bytea AS bytes,
    '{"a":[1]}'::jsonb AS json, ARRAY[name] AS list, timestamptz '2020-01-02 03:04Z' AS at,
    interval '1 day' AS span FROM users ORDER BY id`;
  const plain = ({ command, rowCount, oid, rows, fields }) => ({
    command,
    rowCount,
    oid,
    rows,
    fields,
  });
  const types = { getTypeParser: () => (value) => `<${value}>` };
  const live = await connection();
  await live.query('BEGIN');
  const none = { text: NAME, values: [0] };
  for (const config of [
    { text },
    { text, rowMode: 'array' },
    { text, types },
    { text, name: 'n' },
    none,
  ]) {
    const read = () => pool.query({ ...config });
    const truth = await live.query({ ...config });
    for (const result of [await read(), await reused(read), await reused(read)]) {
      expect(result).toBeInstanceOf(truth.constructor);
      expect(plain(result)).toStrictEqual(plain(truth));
      result.rows[0]?.json?.a?.push(2);
      result.rows[0]?.bytes?.fill?.(1);
      result.rows.pop();
      result.fields.pop().name = 'changed';
    }
  }

  const parsing = await connection();
  parsing.setTypeParser(20, BigInt);
  expect((await reused(() => parsing.query(text))).rows[0].big).toBe(7n);
  const called = () => new Promise((resolve) => pool.query(NAME, [7], (...args) => resolve(args)));
  expect(await reused(called)).toMatchObject([undefined, { rows: [{ name: 'ann' }] }]);
  const ids = [];
  const emitted = () =>
    new Promise((resolve) =>
      parsing
        .query(new pg.Query(text))
        .on('row', ({ id }) => ids.push(id))
        .on('end', resolve),
    );
  expect([await cost(emitted), ids]).toEqual([0, [7, 8]]);
});

test('a connection keeps its order, and its named statements', async () => {
  const { reused, connection, cost } = await startReusing();
  const [one, other] = [await connection(), await connection()];
  const named = (client, id) => client.query({ name: 'user', text: NAME, values: [id] });
  await reused(() => named(one, 7));
  expect((await named(other, 7)).rows).toEqual([{ name: 'ann' }]);
  expect(await cost(() => named(other, 7))).toBe(0);
  expect((await named(other, 8)).rows).toEqual([{ name: 'bob' }]);
  const results = await Promise.all([named(one, 7), one.query(rename('new')), named(one, 7)]);
  expect(results.map(({ rows }) => rows)).toEqual([[{ name: 'ann' }], [], [{ name: 'new' }]]);
});

test('the database, the role, the settings and the values are in the key', async () => {
  const role = `role_${randomUUID().slice(0, 8)}`;
  const server = await createDatabase(`CREATE ROLE ${role} LOGIN`);
  onTestFinished(() => behindTheBack(server, `DROP ROLE ${role}`));
  const schema = `CREATE SCHEMA other; CREATE TABLE other.users AS SELECT 7 id, 'other' AS name`;
  const { reused, rows, name, connection, link } = await startReusing({ schema });
  const client = await connection();
  const own = rows(NAME, [7], client);
  await reused(name);

  await client.query(`SET ROLE ${role}`);
  await expect(own()).rejects.toMatchObject({ code: '42501' });
  await client.query('RESET ROLE');
  for (const set of [
    'SET search_path = other',
    `SELECT set_config('search_path', 'other', false)`,
    'BEGIN; SET search_path = other; COMMIT',
  ]) {
    await client.query('RESET search_path');
    expect(await reused(own)).toEqual([{ name: 'ann' }]);
    await client.query(set);
    expect([await own(), await reused(own)], set).toEqual([
      [{ name: 'other' }],
      [{ name: 'other' }],
    ]);
  }
  const started = await connection({ options: '-c search_path=other' });
  expect(await reused(rows(NAME, [7], started))).toEqual([{ name: 'other' }]);

  const hour = `SELECT to_char(timestamptz '2020-01-01 00:00Z', 'HH24') AS hour FROM posts`;
  const zoned = await connection();
  for (const [zone, expected] of Object.entries({ UTC: '00', 'Asia/Tokyo': '09' })) {
    await zoned.query(`SET TIME ZONE '${zone}'`);
    expect(await reused(rows(hour, [], zoned))).toEqual([{ hour: expected }]);
  }

  const url = new URL(await createDatabase(SCHEMA + rename('elsewhere')));
  url.port = new URL(link.url).port;
  expect(await reused(rows(NAME, [7], openPool(url.href)))).toEqual([{ name: 'elsewhere' }]);

  const values = [
    [null, null],
    ['null', 'null'],
    ['', ''],
    [[1], '{"1"}'],
    [{ a: 1 }, '{"a":1}'],
  ];
  for (const [value, text] of values)
    expect(await reused(rows('SELECT $1::text AS text FROM posts', [value]))).toEqual([{ text }]);
  for (const [type, value] of [
    [23, 1],
    [25, '1'],
  ]) {
    const types = Object.assign([type], { getTypeParser: pg.types.getTypeParser });
    const config = { text: 'SELECT $1 AS value FROM posts', values: [1], types };
    expect(await reused(rows(config))).toEqual([{ value }]);
    const named = rows({ ...config, name: 'typed' }, undefined, await connection());
    expect([await named(), await reused(named)]).toEqual([[{ value }], [{ value }]]);
  }
});

test.each(['DATABASE', 'ROLE CURRENT_USER IN DATABASE'])(
  'connections from before and after ALTER %s SET share nothing',
  async (what) => {
    const schema = `CREATE SCHEMA other; CREATE TABLE other.users AS SELECT 7 id, 'other' AS name`;
    const { reused, rows, name, connection, pool, cost, direct } = await startReusing({ schema });
    const read = async () => rows(NAME, [7], await connection());
    const [used, unused] = [await read(), await read()];
    await reused(used);
    const database = new URL(direct).pathname.slice(1);
    await pool.query(`ALTER ${what} ${database} SET search_path = other`);
    await reused(name);
    const later = await read();
    expect(await reused(later)).toEqual([{ name: 'other' }]);
    for (const old of [used, unused]) expect(await reused(old)).toEqual([{ name: 'ann' }]);
    expect(await later()).toEqual([{ name: 'other' }]);
    expect(await cost(await read())).toBe(0);
  },
);

test('pools that differ only in their stream share nothing', async () => {
  const { name, reused, rows, link, direct } = await startReusing();
  const other = await startCounted(direct);
  const stream = () => {
    const socket = new Socket();
    socket.connect = () =>
      Socket.prototype.connect.call(socket, new URL(other.url).port, '127.0.0.1');
    return socket;
  };
  await reused(name);
  expect(await other.cost(rows(NAME, [7], openPool(link.url, { stream })))).toBe(1);
});

describe('never', () => {
  test('for locks, time, chance, row security, or what track does not understand', async () => {
    const schema = /* sql */ `
      CREATE SEQUENCE counter;
      CREATE VIEW recent AS SELECT id, now() FROM users;
      CREATE FUNCTION dice() RETURNS float LANGUAGE sql STABLE AS 'SELECT random()';
      CREATE FUNCTION run(q text) RETURNS int LANGUAGE plpgsql AS 'BEGIN EXECUTE q; RETURN 1; END';
      CREATE TABLE secrets (id int); ALTER TABLE secrets ENABLE ROW LEVEL SECURITY;
      CREATE VIEW shown AS SELECT * FROM secrets;`;
    const { rows, expectNever } = await startReusing({ schema });
    const calls = [
      ...['now()', 'CURRENT_DATE', 'LOCALTIMESTAMP', 'clock_timestamp()', 'statement_timestamp()'],
      ...[
        `'now'::timestamptz`,
        `age(date '2020-01-01')`,
        'random()',
        'gen_random_uuid()',
        'dice()',
      ],
      ...[`nextval('counter')`, 'pg_backend_pid()', 'txid_current()', 'pg_try_advisory_lock(1)'],
      ...[`current_setting('TimeZone')`, `'12:00'::timetz AT TIME ZONE 'UTC', timeofday()`],
    ];
    for (const text of [
      ...calls.map((call) => `SELECT ${call} FROM users`),
      ...['UPDATE', 'SHARE', 'KEY SHARE'].map((lock) => `SELECT * FROM users FOR ${lock}`),
      ...['recent', 'secrets', 'shown', 'counter', 'pg_stat_activity'].map(
        (from) => `SELECT * FROM ${from}`,
      ),
      'SELECT * FROM (SELECT * FROM users FOR UPDATE) locked',
      'SELECT * FROM users TABLESAMPLE BERNOULLI (50)',
      'WITH gone AS (DELETE FROM posts WHERE id = 0 RETURNING id) SELECT * FROM gone',
      'SELECT * FROM users; SELECT * FROM posts',
      'EXPLAIN SELECT * FROM users',
      'SELECT 1',
    ])
      await expectNever(rows(text), text);
    await expectNever(rows('SELECT $1::timestamptz FROM users', ['now']));
    await expectNever(rows({ name: 'time', text: `SELECT 'now'::text::timestamptz FROM users` }));
    // Last, since it may have made a temporary table.
    await expectNever(rows(`SELECT run('SELECT 1') FROM users`));
  });

  test('in a transaction, or on a temporary table', async () => {
    const { rows, name, reused, connection, expectNever } = await startReusing();
    const client = await connection();
    const own = rows(NAME, [7], client);
    await reused(own);
    await client.query('BEGIN');
    await expectNever(own);
    await client.query(rename('unsure'));
    expect([await own(), await name()]).toEqual([[{ name: 'unsure' }], [{ name: 'ann' }]]);
    await client.query('ROLLBACK');
    expect(await reused(own)).toEqual([{ name: 'ann' }]);

    await client.query(`CREATE TEMP TABLE users AS SELECT 7 id, 'temporary' AS name`);
    await expectNever(own);
    expect([await reused(name), await own()]).toEqual([[{ name: 'ann' }], [{ name: 'temporary' }]]);
  });

  test.each([
    'SELECT id, name INTO TEMP users FROM public.users',
    'CREATE TEMP VIEW users AS SELECT id, name FROM public.users',
    `DO 'BEGIN CREATE TEMP TABLE users (id int, name text); END'`,
    'SELECT plainly()',
    `SELECT run('CREATE TEMP TABLE users (id int, name text)')`,
    `SELECT make('users')`,
    { text: 'SELECT run($1)', values: ['CREATE TEMP TABLE users (id int, name text)'] },
    'SELECT run(script) FROM scripts',
    `DO 'BEGIN\nEXECUTE (TABLE scripts); END'`,
    `DO 'BEGIN PERFORM plainly(); END'`,
  ])('after %j', async (text) => {
    const schema = /* sql */ `
      CREATE TABLE scripts AS SELECT 'CREATE TEMP TABLE users (id int, name text)' AS script;
      CREATE FUNCTION plainly() RETURNS void LANGUAGE plpgsql
        AS 'BEGIN CREATE TEMP TABLE users (id int, name text); END';
      CREATE FUNCTION make(t text) RETURNS void LANGUAGE plpgsql
        AS $$ BEGIN EXECUTE format('CREATE TEMP TABLE %I (id int, name text)', t); END $$;
      CREATE FUNCTION run(q text) RETURNS void LANGUAGE plpgsql AS 'BEGIN EXECUTE q; END';`;
    const { rows, connection, expectNever } = await startReusing({ schema });
    const client = await connection();
    await client.query(text);
    await expectNever(rows(NAME, [7], client));
  });

  test('once a table has row security', async () => {
    const { rows, pool, reused, expectNever } = await startReusing();
    const read = rows('SELECT * FROM posts');
    await reused(read);
    await pool.query('ALTER TABLE posts ENABLE ROW LEVEL SECURITY');
    await expectNever(read);
  });

  test('for an error that overlapping reads wait for', async () => {
    const { rows, name, reused, widen } = await startReusing();
    await widen(3);
    await reused(name);
    const read = rows('SELECT 1 / seen FROM users');
    const errors = await Promise.all([1, 2, 3].map(() => read().catch((error) => error)));
    expect([...new Set(errors)].map(({ code }) => code)).toEqual(['22012', '22012', '22012']);
  });

  test.each([{ ignore: ['posts', 'users.seen'] }, { reuse: { tables: ['users'] } }])(
    'for what %j leaves out',
    async (track) => {
      const schema = 'CREATE VIEW titles AS SELECT title FROM posts';
      const { rows, expectNever } = await startReusing({ track, schema });
      await expectNever(rows('SELECT * FROM posts'));
      await expectNever(rows('SELECT * FROM titles'));
      await expectNever(rows('SELECT name FROM users WHERE EXISTS (SELECT FROM posts)'));
      if (track.ignore) await expectNever(rows('SELECT * FROM users'));
    },
  );

  test('for an error, or a large result', async () => {
    const { rows, pool, reused, connection, expectNever } = await startReusing();
    const read = rows('SELECT 1 / seen AS share FROM users WHERE id = 7', [], await connection());
    await expectNever(() => expect(read()).rejects.toMatchObject({ code: '22012' }));
    await pool.query('UPDATE users SET seen = 1');
    expect(await reused(read)).toEqual([{ share: 1 }]);
    const large = rows(`SELECT repeat('x', 1000) FROM posts, generate_series(1, 400)`);
    await expectNever(async () => expect(await large()).toHaveLength(400));
  });
});

test('the results that were used longest ago make room', async () => {
  const { rows, reused, cost } = await startReusing({ track: { reuse: { maxMemory: 100_000 } } });
  const read = (n) => rows(`SELECT repeat('x', 30000), $1::int FROM posts`, [n]);
  for (let n = 0; n < 5; n++) await reused(read(n));
  expect([await cost(read(4)), await cost(read(3)), await cost(read(0))]).toEqual([0, 0, 1]);
});

test('results that writes keep dropping are not kept', async () => {
  const { rows, pool, name, stats, reused } = await startReusing();
  await reused(name);
  const seen = rows('SELECT seen FROM users WHERE id = 7');
  for (let n = 1; n <= 60; n++) {
    await pool.query('UPDATE users SET seen = seen + 1');
    expect(await seen()).toEqual([{ seen: n }]);
  }
  expect((await stats()).queried).toBeLessThan(50);
  await reused(name);
});

test.each(Object.keys(ORMS))('beneath %s', async (name) => {
  const link = await startCounted(await createDatabase(ORM_SCHEMA));
  await startEngine();
  const { reads, writes } = await ORMS[name](link.url);
  const all = async () =>
    JSON.stringify(await Promise.all(Object.values(reads).map((read) => read())));
  let before = await link.reused(all);
  for (const [label, write] of Object.entries(writes)) {
    await write();
    const after = await all();
    expect(after, label).not.toBe(before);
    expect(await link.reused(all), label).toBe((before = after));
  }
});

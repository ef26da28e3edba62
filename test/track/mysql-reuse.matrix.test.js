// Reads through mysql2 that are answered from memory. @own-process
import mysql from 'mysql2/promise';
import { DataTypes, Sequelize } from 'sequelize';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startMysql } from '../support/mysql.js';
import { EMBEDDED, startTracked } from './support.js';

const SCHEMA = /* sql */ `
CREATE DATABASE other; CREATE TABLE other.users (id int, n int); INSERT INTO other.users VALUES (1, -1);
CREATE DATABASE app; USE app;
CREATE TABLE users (id int PRIMARY KEY, n int); INSERT INTO users VALUES (1, 0), (2, 0), (3, 0);
CREATE TABLE kinds (at timestamp, big bigint, price decimal(5, 2), data blob, doc json, word text);
INSERT INTO kinds VALUES ('2020-01-02 03:04:05', 9007199254740993, 1.5, 'abc', '{"a":[1]}', 'é');
CREATE TABLE many (n int);
INSERT INTO many WITH RECURSIVE c (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c WHERE n < 600) SELECT n FROM c;
CREATE VIEW total AS SELECT sum(n) n FROM users; CREATE VIEW timed AS SELECT n, now() at FROM users;
CREATE VIEW above AS SELECT * FROM timed;
CREATE FUNCTION chance() RETURNS double NO SQL RETURN rand();
CREATE FUNCTION travel() RETURNS int NO SQL BEGIN SET time_zone = '+09:00'; RETURN 1; END`;
const USER = 'SELECT n FROM users WHERE id = 1';
const AT = 'SELECT concat(at) FROM kinds';

let server, login, untracked;
beforeAll(async () => {
  server = await startMysql();
  login = { ...server.login, database: 'app' };
  untracked = await mysql.createConnection({ ...server.login, multipleStatements: true });
  const { connection } = untracked;
  // The engine's hook is on the prototype.
  connection.addCommand = connection.addCommand.bind(connection);
  await untracked.query(SCHEMA);
}, 600_000);
afterAll(async () => {
  await untracked?.end();
  await server?.stop();
});

const rows = async (connection, text) => (await connection.query(text))[0];

/** How many reads the server gets on `connection` during `work`. */
async function sentBy(connection, work) {
  const count = async () => (await rows(connection, "SHOW STATUS LIKE 'Com_select'"))[0].Value;
  const before = await count();
  await work();
  return (await count()) - before;
}

const expectReused = (connection, read) => expect.poll(() => sentBy(connection, read)).toBe(0);

async function expectSent(connection, read) {
  const thrice = async () => [await read(), await read(), await read()];
  expect(await sentBy(connection, thrice)).toBe(3);
}

async function connect(options) {
  const connection = await mysql.createConnection({ ...login, ...options });
  onTestFinished(() => connection.destroy());
  return connection;
}

async function start(setup = EMBEDDED) {
  const site = await startTracked(setup, { drivers: [mysql], reuse: true }, { verify: 0 });
  const connection = await connect();
  /** Resolves once the catalog has been read, and `USER` is stored. */
  const ready = () => expectReused(connection, () => connection.query(USER));
  await ready();
  return { ...site, connection, ready };
}

test.for(['query', 'execute'])('%s gives what the driver would, in a copy', async (method) => {
  const { connection } = await start();
  const other = await connect({ compress: true });
  for (const options of [
    {},
    { rowsAsArray: true },
    { nestTables: true },
    { dateStrings: true, supportBigNumbers: true },
    { typeCast: (field, next) => [field.name, next()] },
    { sql: 'SELECT * FROM many WHERE n > ?' },
    { sql: 'SELECT * FROM many WHERE n < ?' },
  ]) {
    const read = (on) => on[method]({ sql: 'SELECT * FROM kinds WHERE big > ?', ...options }, [0]);
    const shown = ([found, fields]) => [found, fields.map((field) => field.inspect())];
    const expected = shown(await read(untracked));
    for (const each of [connection, other]) {
      await expectReused(each, async () => (await read(each))[0][0]?.data?.fill?.(0));
      expect(shown(await read(each))).toEqual(expected);
    }
  }
});

test('serves callbacks and pools, and gives a response its tags', async () => {
  const { expectDropped } = await start();
  const pool = mysql.createPool({ ...login, connectionLimit: 1 });
  onTestFinished(() => pool.end());
  const read = () => new Promise((resolve) => pool.pool.query(USER, (_, found) => resolve(found)));
  expect(await sentBy(pool, () => Promise.all([read(), read()]))).toBe(0);
  await expectDropped(read, () => pool.execute('UPDATE users SET n = n + 1'));
});

test.for([
  `${USER} FOR UPDATE`,
  `${USER} LOCK IN SHARE MODE`,
  'SELECT SQL_CALC_FOUND_ROWS n FROM users',
  ...['now()', 'CURRENT_DATE', 'rand ()', 'uuid()', 'user()', 'last_insert_id()', 'found_rows()']
    .concat('@a', '@@time_zone', 'chance()', '/*!50000 rand() */', 'n / 0', "repeat('a', 300000)")
    .map((value) => `SELECT ${value} FROM users`),
  'SELECT * FROM above',
  'SELECT 1',
])('sends %s', async (text) => {
  const { connection } = await start();
  await expectSent(connection, () => connection.query(text));
});

test('keeps the order of commands that are queued behind a reused read', async () => {
  const { connection } = await start();
  const texts = [USER, 'UPDATE users SET n = n + 1', USER, USER];
  const [[{ n }], , ...after] = await Promise.all(texts.map((text) => rows(connection, text)));
  expect(after).toEqual([[{ n: n + 1 }], [{ n: n + 1 }]]);
});

test('does not store an error', async () => {
  const { connection } = await start();
  const fail = () => connection.query('SELECT (SELECT n FROM users) FROM users');
  await expectSent(connection, () => expect(fail()).rejects.toThrow('more than 1 row'));
});

test.for([
  ['BEGIN', 'COMMIT'],
  ['SET autocommit = 0', 'SET autocommit = 1'],
  ['LOCK TABLES users READ', 'UNLOCK TABLES'],
  ['SET SESSION TRANSACTION ISOLATION LEVEL READ UNCOMMITTED'],
  ['CREATE TEMPORARY TABLE users (id int, n int)'],
])('sends every read after %s', async ([before, after]) => {
  const { ready } = await start();
  const connection = await connect();
  await connection.query(before);
  await ready();
  await expectSent(connection, () => connection.query(USER));
  if (!after) return;
  await connection.query(after);
  await expectReused(connection, () => connection.query(USER));
});

test.for([
  ['a database', USER, (on) => on.query('USE other')],
  ['a changed user', USER, (on) => on.changeUser({ database: 'other' })],
  ['a setting', AT, (on) => on.query("SET time_zone = '+09:00'")],
  ['a computed setting', AT, (on) => on.query("SET time_zone = concat('+09', ':00')")],
  ['a function that sets', AT, (on) => on.query('SELECT travel()')],
  ['a charset', 'SELECT word FROM kinds', (on) => on.query('SET NAMES latin1')],
])('keeps results apart by %s', async ([, text, change]) => {
  const { connection } = await start();
  const other = await connect();
  await expectReused(connection, () => connection.query(text));
  await change(other);
  expect(await sentBy(other, () => other.query(text))).toBe(1);
  await expectReused(other, () => other.query(text));
});

test('shares results between connections with the same settings', async () => {
  const { connection } = await start();
  const other = await connect();
  for (const each of [connection, other]) await each.query("SET time_zone = '+09:00'");
  await expectReused(connection, () => connection.execute(AT));
  expect(await sentBy(other, () => other.execute(AT))).toBe(0);
});

test('knows which database a statement was prepared in', async () => {
  const { connection } = await start();
  const other = await connect();
  await connection.execute(USER);
  for (const each of [connection, other]) await each.query('USE other');
  await expectReused(connection, () => connection.execute(USER));
  expect((await other.execute(USER))[0]).toEqual([{ n: -1 }]);
});

test('shares nothing with a connection that is older than the engine', async () => {
  const older = await connect();
  await older.query('USE other');
  await start();
  expect(await rows(older, USER)).toEqual([{ n: -1 }]);
});

test('reuses the reads of Sequelize', async () => {
  await start();
  const db = new Sequelize('app', 'root', '', {
    dialect: 'mysql',
    dialectOptions: { socketPath: login.socketPath },
    pool: { max: 1 },
    logging: false,
  });
  onTestFinished(() => db.close());
  const User = db.define('user', { n: DataTypes.INTEGER }, { timestamps: false });
  const read = async () => (await User.findByPk(2)).n;
  await expectReused(db, read);
  await db.transaction((transaction) => User.update({ n: 77 }, { where: { id: 2 }, transaction }));
  expect(await read()).toBe(77);
  await expectReused(db, read);
});

test.for(['embedded', 'redis'])('agrees with the server under random SQL: %s', async (backend) => {
  const { connection, prefetch } = await start({ ...EMBEDDED, backend });
  const [writer, other] = [await connect(), await connect()];
  let seed = 23;
  const pick = (list) => list[(seed = (seed * 48_271) % 2_147_483_647) % list.length];
  const reads = [
    'SELECT n FROM users WHERE id = ?',
    'SELECT n + ? FROM total',
    'SELECT count(*) FROM many m JOIN users u ON m.n <= u.n WHERE u.id = ?',
  ];
  const writes = [
    'UPDATE users SET n = n + 1',
    'DELETE FROM users WHERE id = 2',
    'REPLACE INTO users VALUES (2, 5)',
    'INSERT INTO many VALUES (1)',
    ...['BEGIN', 'COMMIT', 'ROLLBACK'],
  ];
  for (let round = 0; round < 40; round++) {
    await writer.query(pick(writes));
    const [method, text] = [pick(['query', 'execute']), pick(reads)];
    for (let turn = 0; turn < 6; turn++) {
      const values = [pick([1, 2])];
      const read = async (on) => (await on[method](text, values))[0];
      const expected = await read(untracked);
      expect(await Promise.all([connection, other].map(read))).toEqual([expected, expected]);
    }
  }
  expect((await prefetch.stats()).reuse.reused).toBeGreaterThan(0);
});

// Which statements drop which entries on MySQL. @own-process
import { eq } from 'drizzle-orm';
import { int, mysqlTable } from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import knex from 'knex';
import mysql from 'mysql2';
import * as promised from 'mysql2/promise';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource, EntitySchema } from 'typeorm';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { startMysql } from '../support/mysql.js';
import { EMBEDDED, startTracked } from './support.js';

const SCHEMA = /* sql */ `
CREATE DATABASE other; CREATE TABLE other.Far (n int); CREATE DATABASE app; USE app;
CREATE TABLE users (id int PRIMARY KEY, n int, seen int DEFAULT 0); INSERT INTO users VALUES (1, 0, 0), (2, 0, 0), (3, 0, 0);
CREATE TABLE posts (user_id int, FOREIGN KEY (user_id) REFERENCES users (id) ON DELETE CASCADE); INSERT INTO posts VALUES (2);
CREATE TABLE audit (n int); CREATE TABLE stock (n int); CREATE TABLE plain (n int UNIQUE) ENGINE MyISAM;
CREATE VIEW counts AS SELECT id, n FROM users;
CREATE TRIGGER audits AFTER INSERT ON stock FOR EACH ROW INSERT INTO audit VALUES (NEW.n);
CREATE FUNCTION total() RETURNS int READS SQL DATA RETURN (SELECT sum(n) FROM users);
CREATE PROCEDURE bump() BEGIN UPDATE users SET n = n + 1; END`;
const USER = 'SELECT n FROM users WHERE id = 1';
const BUMP = 'UPDATE users SET n = n + 1 WHERE id = 1';
const size = (table) => `SELECT count(*) FROM ${table}`;

let server, login;
beforeAll(async () => {
  server = await startMysql();
  login = { ...server.login, database: 'app' };
  const admin = await promised.createConnection({ ...server.login, multipleStatements: true });
  await admin.query(SCHEMA).finally(() => admin.end());
}, 600_000);
afterAll(() => server?.stop());

async function start({ driver = mysql, ignore = [], connectionLimit } = {}) {
  const site = await startTracked(EMBEDDED, { drivers: [driver], ignore });
  const pool = promised.createPool({ ...login, multipleStatements: true, connectionLimit });
  onTestFinished(() => pool.end());
  const rows = (text) => async () => (await pool.query(text))[0];
  // Its response waits for the catalog.
  await site.write(rows('UPDATE audit SET n = 0 WHERE false'));
  /** Runs texts on one connection, and goes on after a duplicate key. */
  const run = (texts) => async () => {
    const connection = await pool.getConnection();
    for (const text of [texts].flat())
      await connection.query(text).catch((error) => expect(error.code).toBe('ER_DUP_ENTRY'));
    connection.release();
  };
  return { ...site, pool, rows, run };
}

test.for([
  ['an update', USER, BUMP],
  ['a read of a view', 'SELECT n FROM counts', BUMP],
  ['a write to a view', USER, 'UPDATE counts SET n = n + 1'],
  ['a cascade', size('posts'), 'DELETE FROM users WHERE id = 2'],
  ['a trigger', size('audit'), 'INSERT INTO stock VALUES (1)'],
  ['a function', 'SELECT total()', BUMP],
  ['a procedure', USER, 'CALL bump()'],
  ['an upsert', USER, 'INSERT INTO users (id) VALUES (1) ON DUPLICATE KEY UPDATE n = n + 1'],
  ['a join', USER, 'UPDATE users u LEFT JOIN posts p ON p.user_id = u.id SET u.n = u.n + 1'],
  ['another database', size('other.Far'), ['USE other', 'INSERT INTO Far VALUES (1)', 'USE app']],
  ['several statements', USER, `SELECT ';\\''; ${BUMP}; SELECT 1`],
  ['a versioned comment', USER, `/*!50000 ${BUMP} */`],
  ['PREPARE', USER, [`PREPARE s FROM '${BUMP}'`, 'EXECUTE s']],
  ['a savepoint', USER, ['BEGIN', BUMP, 'SAVEPOINT a', 'ROLLBACK TO a', 'COMMIT']],
  ['an implicit commit', USER, ['BEGIN', BUMP, 'BEGIN', 'ROLLBACK']],
  ['autocommit coming on', USER, ['SET autocommit = 0', BUMP, 'SET autocommit = 1']],
  ['MyISAM and a rollback', size('plain'), ['BEGIN', 'INSERT INTO plain VALUES (1)', 'ROLLBACK']],
  ['MyISAM and an error', size('plain'), 'INSERT INTO plain VALUES (2), (2)'],
  ['a change of the schema', 'SELECT * FROM users', 'ALTER TABLE users ADD more int'],
])('drops across %s', async ([, read, write]) => {
  const { expectDropped, rows, run } = await start();
  await expectDropped(rows(read), run(write));
});

test.for([
  ['another table', 'INSERT INTO stock VALUES (1)'],
  ['an ignored column', 'UPDATE users SET Seen = seen + 1'],
  ['a rollback', ['START TRANSACTION', BUMP, 'ROLLBACK']],
  ['a rollback without autocommit', ['SET autocommit = 0', BUMP, 'ROLLBACK', 'SET autocommit = 1']],
  ['a refused write', 'INSERT INTO users (id) VALUES (1)'],
  ['routine statements', ["SET time_zone = '+00:00'", 'SHOW TABLES', 'SELECT VERSION()']],
])('keeps across %s', async ([, write]) => {
  const { expectKept, rows, run } = await start({ driver: promised, ignore: ['users.seen'] });
  for (const read of [USER, 'SELECT n FROM counts', 'SELECT total()'])
    await expectKept(rows(read), run(write));
});

test('watches prepared statements, streams, clusters and a changed user', async () => {
  const { expectDropped, pool } = await start({ driver: promised });
  const cluster = promised.createPoolCluster();
  cluster.add('one', login);
  const connection = await cluster.getConnection();
  onTestFinished(() => cluster.end());
  await connection.changeUser({ database: 'app' });
  const prepared = await connection.prepare(BUMP);
  await expectDropped(
    () => pool.pool.query(USER).stream().toArray(),
    () => prepared.execute([]),
  );
  await expectDropped(
    async () => (await pool.execute(USER))[0],
    () => pool.execute(BUMP),
  );
});

test('gives each waiter of a busy pool its own reads', async () => {
  const { reader, write, pool, rows } = await start({ connectionLimit: 1 });
  const held = await pool.getConnection();
  const gets = [reader(rows(USER)), reader(rows(size('audit')))];
  const first = Promise.all(gets.map((get) => get()));
  await expect.poll(() => pool.pool._connectionQueue.length).toBe(2);
  held.release();
  await first;
  await write(rows(BUMP));
  expect([(await gets[0]()).outcome, (await gets[1]()).outcome]).toEqual(['miss', 'hit']);
});

test('drops a commit whose answer is lost', async () => {
  const { reader, write, pool, rows } = await start();
  const get = reader(rows(USER));
  const [{ n }] = (await get()).json;
  await write(async () => {
    const connection = await pool.getConnection();
    await connection.query(`BEGIN; ${BUMP}`);
    const { stream } = connection.connection;
    stream.removeAllListeners('data').on('data', () => stream.destroy());
    await expect(connection.commit()).rejects.toThrow('Connection lost');
  });
  await expect(pool.query('SELECT 1')).resolves.toBeDefined();
  expect(await get()).toEqual({ outcome: 'miss', json: [{ n: n + 1 }] });
});

test('leaves errors as they are, and takes its hooks off', async () => {
  const connection = mysql.createConnection(login);
  onTestFinished(() => connection.destroy());
  const fail = () => new Promise((resolve) => connection.query('SELECT nothing', resolve));
  const { addCommand } = connection;
  const before = await fail();
  const { prefetch } = await start();
  expect(connection.addCommand).not.toBe(addCommand);
  expect((await fail()).stack).toBe(before.stack);
  await prefetch.close();
  expect(connection.addCommand).toBe(addCommand);
});

const ORMS = {
  Knex() {
    const db = knex({ client: 'mysql2', connection: { ...login } });
    onTestFinished(() => db.destroy());
    return [
      () => db('users').where({ id: 1 }).first(),
      (n) => db.transaction((t) => t('users').update({ n })),
    ];
  },
  Sequelize() {
    const dialectOptions = { socketPath: login.socketPath };
    const db = new Sequelize('app', 'root', '', {
      dialect: 'mysql',
      dialectOptions,
      logging: false,
    });
    onTestFinished(() => db.close());
    const User = db.define('user', { n: DataTypes.INTEGER }, { timestamps: false });
    return [
      () => User.findByPk(1),
      (n) => db.transaction((transaction) => User.update({ n }, { where: { id: 1 }, transaction })),
    ];
  },
  async TypeORM() {
    const columns = { id: { type: 'int', primary: true }, n: { type: 'int' } };
    const entities = [new EntitySchema({ name: 'users', columns })];
    const db = new DataSource({
      type: 'mysql',
      driver: mysql,
      ...login,
      username: 'root',
      entities,
    });
    await db.initialize();
    onTestFinished(() => db.destroy());
    const users = db.getRepository('users');
    return [() => users.findOneBy({ id: 1 }), (n) => users.save({ id: 1, n })];
  },
  Drizzle(pool) {
    const db = drizzle(pool);
    const users = mysqlTable('users', { id: int(), n: int() });
    return [
      async () => db.select().from(users).where(eq(users.id, 1)),
      (n) => db.transaction((t) => t.update(users).set({ n })),
    ];
  },
};

test.for(Object.keys(ORMS))('follows %s', async (name) => {
  const { expectDropped, expectKept, pool, rows } = await start();
  const [read, set] = await ORMS[name](pool);
  const [{ n }] = await rows(USER)();
  await expectDropped(read, () => set(n + 1));
  await expectKept(read, rows('INSERT INTO audit VALUES (1)'));
  await expectKept(rows(size('audit')), () => set(n + 2));
});

test('a misspelt table in ignore is reported', async () => {
  const { prefetch, reader, rows } = await start({ ignore: ['usres.seen', 'far', 'audit.n'] });
  await reader(rows(USER))();
  expect((await prefetch.stats()).problems).toMatchObject([{ cure: 'Did you mean "users.seen"?' }]);
});

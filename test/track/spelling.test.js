// Misspelt names in `ignore` and `reuse.tables`.
import { expect, test } from 'vitest';
import { createDatabase, EMBEDDED, openPool, startOnPostgres } from './support.js';

const SCHEMA = /* sql */ `
CREATE TABLE users (id int PRIMARY KEY, last_seen_at int);
CREATE TABLE "Sessions" (id int); CREATE TABLE logs_1 (id int); CREATE TABLE versions (id int);`;

/** `advice()` resolves once the schema of `pool`'s database has been read. */
async function start(track) {
  const site = await startOnPostgres(EMBEDDED, SCHEMA, { track });
  async function advice(pool = site.pool) {
    await site.reader(async () => (await pool.query('SELECT 1')).rows)();
    const { problems } = await site.prefetch.stats();
    return problems.filter(({ code }) => code === 'track').map(({ cure }) => cure);
  }
  return { ...site, advice };
}

test.each([
  [{ ignore: 'session' }, 'track.ignore', 'Sessions'],
  [{ ignore: 'public.usres.id' }, 'track.ignore', 'users.id'],
  [{ ignore: 'users.last_seen' }, 'track.ignore', 'users.last_seen_at'],
  [{ reuse: { tables: ['versions', 'user'] } }, 'track.reuse.tables', 'users'],
])('%j is reported once', async (track, option, meant) => {
  const { advice, pool, logs } = await start(track);
  expect(await advice()).toEqual([`Did you mean "${meant}"?`]);
  await pool.query('CREATE TABLE another (id int)');
  expect(await advice()).toHaveLength(1);
  expect(logs.filter(({ message }) => message.includes(`"${option}" lists`))).toHaveLength(1);
});

test('names that exist, or are like none, are left alone', async () => {
  const ignore = ['sessions', 'session', 'public.users.ID', 'users.visits', 'logs_2', 'jobs'];
  const { advice } = await start({ ignore, reuse: { tables: ['public.users', 'posts'] } });
  expect(await advice()).toEqual([]);
});

test('the problem ends when the table is made, or found in another database', async () => {
  const { advice, pool } = await start({ ignore: ['session', 'user'] });
  expect(await advice()).toHaveLength(2);
  await pool.query('CREATE TABLE session (id int)');
  expect(await advice()).toEqual(['Did you mean "users"?']);
  expect(await advice(openPool(await createDatabase('CREATE TABLE "user" (id int)')))).toEqual([]);
});

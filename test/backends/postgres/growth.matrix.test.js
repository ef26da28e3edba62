import { expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { prefetchFor, read } from '../faults/notes.js';
import { fileServer, notesOn } from './support.js';

// Without autovacuum, which would look only once a minute.
const { database } = fileServer({ autovacuum: 'off' });
const TABLES = ['entry', 'token', 'url_mark', 'part', 'job', 'event'];
const SLOW = { timeout: 60_000, interval: 200 };

/** Copies of a real entry, and the rows that go with them, all named "old…". */
const copies = (round, expiresAt) => `SET search_path TO forefetch;
  CREATE TEMP VIEW old AS SELECT n, 'old' || md5(n || '.${round}') AS name FROM generate_series(1, 100000) n;
  INSERT INTO entry SELECT name, format, revision, state, entry_id, 0, NULL, NULL, ${expiresAt}, late, head, body
    FROM old, (SELECT * FROM entry WHERE body IS NOT NULL LIMIT 1) real;
  INSERT INTO token SELECT name, name, 0, ${expiresAt} FROM old;
  INSERT INTO url_mark SELECT name, 'old', name, 0 FROM old WHERE n <= 10000;
  INSERT INTO part SELECT name, ${expiresAt}, 'data' FROM old WHERE n <= 10000;
  INSERT INTO event (queue, event, created_at_ms) SELECT 'old', 'completed', 0 FROM old WHERE n <= 10000;
  INSERT INTO job (queue, id, seq, name, state, added_at_ms)
    SELECT 'old', '1.1.' || name, n, 'prefetch', 'waiting', 0 FROM old WHERE n <= 3000;`;

const sum = (each) => `SELECT (${TABLES.map(each).join(' + ')})::float8 AS sum`;

test('after three rounds of 100,000 expired entries, the tables have stopped growing', async () => {
  const { url, sql } = await database();
  const site = await notesOn(url);
  await prefetchFor(site, 'ann');
  const total = async (each) => (await sql(sum(each)))[0].sum;
  const rows = () => total((table) => `(SELECT count(*) FROM forefetch.${table})`);
  const vacuums = () =>
    total((table) => `pg_stat_get_vacuum_count('forefetch.${table}'::regclass)`);
  const sizes = [];
  for (let round = 0; round < 3; round++) {
    const before = await vacuums();
    const step = await sql(`${copies(round, 1)} SELECT sweep()`);
    expect(step[0].sweep).toSatisfy((count) => count >= 500 && count <= 3000);
    await expect.poll(vacuums, SLOW).toBeGreaterThanOrEqual(before + TABLES.length);
    expect(await rows()).toBeLessThan(20);
    const sizeOf = (part) => total((table) => `pg_${part}_size('forefetch.${table}')`);
    sizes.push({ tables: await sizeOf('table'), indexes: await sizeOf('indexes') });
  }
  expect(sizes[2].tables).toBeLessThan(sizes[1].tables * 1.05);
  // An index may reuse an emptied page only after the next vacuum, so it holds up to two rounds.
  expect(sizes[2].indexes).toBeLessThan(sizes[0].indexes * 2.1);
  expect(await read(site, 'ann')).toBe('hit');
}, 180_000);

test('plans made on empty tables read few rows of full ones', async () => {
  const { url, sql } = await database();
  const site = await notesOn(url);
  const visit = async (user) => {
    await prefetchFor(site, user);
    expect(await read(site, user)).toBe('hit');
    await site.post('/note', as(user));
    await site.prefetch.invalidate({ tags: ['x'], urls: [`/${user}*`] });
  };
  for (let index = 0; index < 8; index++) await visit(`early${index}`);
  await sql(copies(0, 1e15));
  for (let index = 0; index < 8; index++) await visit(`late${index}`);
  await Promise.all([site.prefetch.close(), site.worker.prefetch.close()]);
  const sessions = "SELECT FROM pg_stat_activity WHERE application_name = 'forefetch'";
  await expect.poll(() => sql(sessions)).toEqual([]);
  const counts = await sql(`SELECT relname, (seq_tup_read + idx_tup_fetch)::int AS rows
    FROM pg_stat_user_tables WHERE relname IN ('entry', 'token')`);
  expect(counts.map(({ rows }) => rows > 0 && rows < 5000)).toEqual([true, true]);
});

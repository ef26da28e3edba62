import { statSync } from 'node:fs';
import Libsql from 'libsql';
import { expect, onTestFinished, test } from 'vitest';
import * as sql from '../../../src/backends/sql/sqlite/schema.js';
import { prefetchFor, prefetchingWorks, startNotes } from '../faults/notes.js';
import { newHost } from './support.js';

const ROWS = 100_000;

async function start() {
  const { path } = newHost();
  const options = { sqlite: path, prefix: 'forefetch', storeTimeout: '10s' };
  const site = await startNotes(options, { backend: 'sqlite' });
  const db = new Libsql(path, { timeout: 10_000 });
  onTestFinished(() => db.close());
  return { path, site, db };
}

test('three rounds of 100,000 expired entries go in small steps, and the file stops growing', async () => {
  const { path, site, db } = await start();
  const count = (table) =>
    db
      .prepare(
        `SELECT count(*) FROM forefetch_${table} WHERE ${table === 'entry' || table === 'record' ? 'key' : 'name'} GLOB '~*'`,
      )
      .raw()
      .get([])[0];
  const first = db.prepare("SELECT min(key) FROM forefetch_entry WHERE key > '~'").raw();
  const sizes = [];
  for (let round = 0; round < 3; round++) {
    await prefetchFor(site, `user${round}`);
    // Copies of a real entry, each with a token and a URL mark.
    const copies = `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${ROWS})`;
    const name = `printf('~${round}%07d', i)`;
    const one = (table) => `(SELECT * FROM forefetch_${table} LIMIT 1) CROSS JOIN n`;
    db.exec(`BEGIN IMMEDIATE;
      ${copies} INSERT INTO forefetch_entry SELECT ${name}, format, revision, state, entry_id, i FROM ${one('entry')};
      ${copies} INSERT INTO forefetch_record SELECT ${name}, head, body FROM ${one('record')};
      ${copies} INSERT INTO forefetch_token (name, value, expires_at) SELECT ${name}, value, i FROM ${one('token')};
      ${copies} INSERT INTO forefetch_url_mark SELECT ${name}, 'ended', 'value', i, 3 FROM n;
      COMMIT`);

    let [gone, longestStep] = [0, 0];
    while (gone < ROWS) {
      await new Promise(setImmediate);
      const [key] = first.get([]);
      const now = key === null ? ROWS : Number(key.slice(2)) - 1;
      [gone, longestStep] = [now, Math.max(longestStep, now - gone)];
      await new Promise((resolve) => setTimeout(resolve));
    }
    expect(longestStep).toBeLessThanOrEqual(1000);
    await expect
      .poll(() => ['entry', 'record', 'token', 'url_mark'].map(count))
      .toEqual([0, 0, 0, 0]);
    await prefetchingWorks(site);
    sizes.push([statSync(path).size, statSync(`${path}-wal`).size]);
  }
  expect(sizes[2][0]).toBeLessThan(sizes[0][0] * 1.01);
  for (const [, log] of sizes) expect(log).toBeLessThanOrEqual(8 * 1024 * 1024);
}, 240_000);

test('no statement scans a table that can be large', async () => {
  const { db } = await start();
  const statements = [...Object.values(sql), ...sql.SWEEPS.flatMap(Object.values)].filter(
    (text) => typeof text === 'string' && text !== sql.SCHEMA,
  );
  const steps = statements.flatMap((text) =>
    db.prepare(`EXPLAIN QUERY PLAN ${text.replaceAll('$_', 'forefetch_')}`).all([]),
  );
  const scanned = new Set(steps.flatMap(({ detail }) => /^SCAN (\w+)/.exec(detail)?.[1] ?? []));
  const small = ['asked', 'forefetch_book', 'forefetch_schema_version', 'json_each', 's'];
  expect([...scanned].sort()).toEqual(small);
});

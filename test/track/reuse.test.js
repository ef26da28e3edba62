// Reads through pg that are answered from memory.
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../support/site.js';
import { startOnPostgres } from './support.js';

const SCHEMA = `CREATE TABLE users (id int PRIMARY KEY, name text); INSERT INTO users VALUES (7, 'ann'), (8, 'bob')`;

describe.each(BACKENDS)('%s', (backend) => {
  test('a read is reused until a write', async () => {
    const site = await startOnPostgres({ backend }, SCHEMA, { track: { reuse: true } });
    const read = site.rows(
      'SELECT name, pg_sleep FROM users, (SELECT 1 pg_sleep) s WHERE id = $1',
      [7],
    );
    const reused = async () => (await read(), (await site.prefetch.stats()).reuse?.reused);
    await expect.poll(reused).toBeGreaterThan(2);
    await site.pool.query(`UPDATE users SET name = 'new' WHERE id = 7`);
    expect(await read()).toEqual([{ name: 'new', pg_sleep: 1 }]);
  });
});

// The app's own databases, which `track` watches and no fault touches. Each holds a version for
// every shelf. A route uses one by naming it as its `database`.
import pg from 'pg';
import { DatabaseTags } from '../../dist/track/tags.js';
import { startPostgres } from '../../test/support/postgres.js';

export const SHELVES = 100;

/**
 * `start()` runs in the soak, and resolves with a server that has `url` and `stop()`. `open(url)`
 * runs in each process. `tag` is one that every write to the versions drops.
 */
export const DATABASES = {
  postgres: {
    driver: pg,
    tag: `${new DatabaseTags('pg', 'postgres').any}stock`,
    async start() {
      const server = await startPostgres({ settings: { fsync: 'off' } });
      const client = new pg.Client(server.url);
      await client.connect();
      await client.query(`
        CREATE TABLE stock (shelf int PRIMARY KEY, version int NOT NULL DEFAULT 0);
        CREATE VIEW stock_levels AS SELECT shelf, version FROM stock;
        INSERT INTO stock SELECT generate_series(0, ${SHELVES - 1})`);
      await client.end();
      return server;
    },
    open(url, random) {
      const pool = new pg.Pool({ connectionString: url, max: 4 });
      const versionOf = async (on, text, shelf) => (await on.query(text, [shelf])).rows[0].version;
      const UPDATE = 'UPDATE stock SET version = version + 1 WHERE shelf = $1 RETURNING version';
      return {
        read(shelf) {
          const from = random() < 0.1 ? 'stock_levels' : 'stock';
          return versionOf(pool, `SELECT version FROM ${from} WHERE shelf = $1`, shelf);
        },
        async change(shelf) {
          if (random() < 0.5) return versionOf(pool, UPDATE, shelf);
          const client = await pool.connect();
          try {
            await client.query('BEGIN');
            const version = await versionOf(client, UPDATE, shelf);
            await client.query('COMMIT');
            return version;
          } finally {
            client.release();
          }
        },
      };
    },
  },
};

/** The engine's `track` option. */
export const TRACK = { drivers: Object.values(DATABASES).map(({ driver }) => driver) };

// The peers on databases. Each takes `postgres`, `sqlite` or (Keyv only) `mongodb`, and gives `get` and `set` for text.
import KeyvMongo from '@keyv/mongo';
import KeyvPostgres from '@keyv/postgres';
import KeyvSqlite from '@keyv/sqlite';
import { BentoCache, bentostore } from 'bentocache';
import { knexDriver } from 'bentocache/drivers/knex';
import { kyselyDriver } from 'bentocache/drivers/kysely';
import Database from 'better-sqlite3';
import Keyv from 'keyv';
import knex from 'knex';
import { Kysely, PostgresDialect, SqliteDialect } from 'kysely';
import pg from 'pg';

const HOUR = 3_600_000;
/** Connections stay open between turns, so that no turn pays for a new one. */
const POOL = { min: 10, max: 10 };
const PRAGMAS = ['journal_mode = WAL', 'synchronous = NORMAL'];

function tuned(database) {
  for (const pragma of PRAGMAS) database.pragma(pragma);
  return database;
}

/** It has no L1, so that each hit asks the database, and its errors are thrown, not taken for misses. */
function bentocache(driver, options) {
  const store = bentostore().useL2Layer(driver({ pruneInterval: false, ...options }));
  const cache = new BentoCache({
    default: 'store',
    stores: { store },
    suppressL2Errors: false,
  }).use();
  return {
    get: (key) => cache.get({ key }),
    set: (key, value) => cache.set({ key, value, ttl: HOUR }),
  };
}

export const STORES = {
  async Keyv({ postgres, sqlite, mongodb }) {
    let store;
    if (postgres) store = new KeyvPostgres({ uri: postgres, useUnloggedTable: true, ...POOL });
    else store = sqlite ? new KeyvSqlite(`sqlite://${sqlite}`) : new KeyvMongo(mongodb);
    if (sqlite) for (const pragma of PRAGMAS) await store.query(`PRAGMA ${pragma}`);
    // Its default serializer also looks for Buffers, which text does not need.
    const keyv = new Keyv({
      store,
      serialize: JSON.stringify,
      deserialize: JSON.parse,
      throwOnErrors: true,
    });
    return { get: (key) => keyv.get(key), set: (key, value) => keyv.set(key, value, HOUR) };
  },

  'bentocache, Knex'({ postgres, sqlite }) {
    const connection = knex(
      postgres
        ? { client: 'pg', connection: postgres, pool: POOL }
        : {
            client: 'better-sqlite3',
            connection: { filename: sqlite },
            useNullAsDefault: true,
            pool: { afterCreate: (database, done) => done(null, tuned(database)) },
          },
    );
    return bentocache(knexDriver, { connection, tableName: 'bentocache_knex' });
  },

  async 'bentocache, Kysely'({ postgres, sqlite }) {
    const tableName = 'bentocache_kysely';
    if (sqlite) {
      const dialect = new SqliteDialect({ database: tuned(new Database(sqlite)) });
      return bentocache(kyselyDriver, { connection: new Kysely({ dialect }), tableName });
    }
    const pool = new pg.Pool({ connectionString: postgres, ...POOL });
    // The driver would make `expires_at` a bigint, and then write dates to it.
    await pool.query(
      `CREATE TABLE IF NOT EXISTS ${tableName} (key varchar(255) PRIMARY KEY, value text, expires_at timestamptz)`,
    );
    const connection = new Kysely({ dialect: new PostgresDialect({ pool }) });
    return bentocache(kyselyDriver, { connection, tableName });
  },
};

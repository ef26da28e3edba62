// The app's own databases, which `track` watches and no fault touches. Each holds a version for
// every shelf. A route uses one by naming it as its `database`.
import * as mongodb from 'mongodb';
import pg from 'pg';
import { DatabaseTags } from '../../dist/track/tags.js';
import { startMongo, withMongo } from '../../test/support/mongo.js';
import { startPostgres } from '../../test/support/postgres.js';
import { isReplaying } from './replays.js';

export const SHELVES = 100;

/** Has pg parse a version into what `read` resolves with. */
const READING = {
  getTypeParser: () => (text) => ({ version: Number(text), reused: isReplaying() }),
};

/**
 * `start()` runs in the soak, and resolves with a server that has `url` and `stop()`. `open(url)`
 * runs in each process: its `read` resolves with `{ version, reused }`, and its `change` with the
 * new version. `tag` is one that every write to the versions drops.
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
      const versionOf = async (on, query, shelf) =>
        (await on.query(query, [shelf])).rows[0].version;
      const UPDATE = 'UPDATE stock SET version = version + 1 WHERE shelf = $1 RETURNING version';
      return {
        read(shelf) {
          const from = random() < 0.1 ? 'stock_levels' : 'stock';
          const text = `SELECT version FROM ${from} WHERE shelf = $1`;
          return versionOf(pool, { text, types: READING }, shelf);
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
  mongodb: {
    driver: mongodb,
    tag: `${new DatabaseTags('mongodb', 'app').any}ratings`,
    async start() {
      const server = await startMongo();
      const shelves = Array.from({ length: SHELVES }, (_, n) => String(n));
      await withMongo(server.url, async (client) => {
        const ratings = client.db().collection('ratings');
        await ratings.insertMany(shelves.map((shelf) => ({ _id: shelf, shelf, version: 0 })));
        await ratings.createIndex({ shelf: 1 });
        await client.db().createCollection('scores', { viewOn: 'ratings', pipeline: [] });
      });
      return server;
    },
    open(url, random) {
      const db = new mongodb.MongoClient(url, { maxPoolSize: 4 }).db();
      const filterOf = (shelf) => (random() < 0.5 ? { _id: shelf } : { shelf });
      const ADD_ONE = [{ $inc: { version: 1 } }, { returnDocument: 'after' }];
      return {
        async read(shelf) {
          const from = db.collection(random() < 0.1 ? 'scores' : 'ratings');
          return { version: (await from.findOne(filterOf(shelf))).version, reused: false };
        },
        async change(shelf) {
          const ratings = db.collection('ratings');
          return (await ratings.findOneAndUpdate(filterOf(shelf), ...ADD_ONE)).version;
        },
      };
    },
  },
};

/** The engine's `track` option. */
export const TRACK = { drivers: Object.values(DATABASES).map(({ driver }) => driver), reuse: true };

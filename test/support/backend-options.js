import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import pg from 'pg';
import { inject, onTestFinished } from 'vitest';
import { sqlNameOf } from '../../src/backends/sql/names.js';
import { SECRET } from './secret.js';

/** Options for a private corner of the shared Redis. The long timeout is for a busy machine. */
export const redisOptions = () => ({
  redis: inject('redisUrl'),
  secret: SECRET,
  prefix: `test-${randomUUID()}`,
  storeTimeout: '5s',
});

/** The same for any back end. */
export function optionsFor(backend) {
  if (backend === 'embedded') return {};
  const { redis, ...common } = redisOptions();
  const sqlite = join(inject('sqliteFolder'), `${common.prefix}.db`);
  const mongodb = inject('mongodbUrl') ?? process.env.FOREFETCH_TEST_MONGODB_URL;
  const places = { redis, postgres: inject('postgresUrl'), sqlite, mongodb };
  return { ...common, [backend]: places[backend] };
}

const TABLES = ['entry', 'token', 'url_mark', 'part', 'book', 'book_field', 'job'];
const emptied = [];

/** For one test. Making a schema in PostgreSQL takes longer than most tests, so it is emptied and lent again. */
export function lendOptionsFor(backend) {
  if (backend !== 'postgres') return optionsFor(backend);
  const options = emptied.pop() ?? optionsFor(backend);
  onTestFinished(async () => {
    const client = new pg.Client(options.postgres);
    await client.connect();
    const sql = TABLES.map((table) => `DELETE FROM ${sqlNameOf(options.prefix)}.${table};`);
    // A test that used another prefix has made no such schema.
    const done = await client.query(sql.join('')).catch(() => undefined);
    if (done) emptied.push(options);
    await client.end();
  });
  return options;
}

/** Otherwise each instance runs its own jobs. */
export const hasWorkers = (backend) => backend === 'redis' || backend === 'postgres';

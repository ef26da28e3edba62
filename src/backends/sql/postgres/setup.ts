import { BULLMQ_MAJOR_VERSION, runMigrations } from 'bullmq';
import type { PoolClient } from 'pg';
import { SCHEMA_VERSION } from '../database.js';
import { sqlNameOf } from '../names.js';
import { quoteName, withLiterals } from './literals.js';
import { SCHEMA } from './schema.js';

export const OLDEST_SERVER = 13;

/** The statements that BullMQ's migrator would send to an empty schema, less its own transaction. */
async function queueSql(schema: string): Promise<string> {
  const statements: string[] = [];
  const query = (sql: string, values?: unknown[]) => {
    if (!/^(BEGIN|COMMIT|SELECT|SET|CREATE SCHEMA)\b/.test(sql))
      statements.push(withLiterals(sql, values));
    return Promise.resolve({ rows: [{ version: 0, min_client_version: BULLMQ_MAJOR_VERSION }] });
  };
  await runMigrations({ query } as Parameters<typeof runMigrations>[0], schema, {
    skipVersionCheck: true,
  });
  return statements.map((sql) => sql.trim().replace(/;?$/, ';')).join('\n\n');
}

async function objectsSql(schema: string): Promise<string> {
  return `SET LOCAL search_path TO ${quoteName(schema)};\n\n${await queueSql(schema)}\n${SCHEMA}`;
}

/** For an administrator to run, when the app's role may not create tables. */
export async function setupScript(prefix: string, role: string | undefined): Promise<string> {
  const schema = quoteName(sqlNameOf(prefix));
  const grants = [
    `USAGE ON SCHEMA ${schema}`,
    `SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA ${schema}`,
    `USAGE ON ALL SEQUENCES IN SCHEMA ${schema}`,
    `EXECUTE ON ALL FUNCTIONS IN SCHEMA ${schema}`,
  ];
  return [
    `-- The tables of forefetch, schema version ${SCHEMA_VERSION}.`,
    'BEGIN;',
    `CREATE SCHEMA IF NOT EXISTS ${schema};`,
    await objectsSql(sqlNameOf(prefix)),
    ...(role === undefined ? [] : grants.map((grant) => `GRANT ${grant} TO ${quoteName(role)};`)),
    'COMMIT;',
  ].join('\n');
}

interface Found {
  server: number;
  has_schema: boolean;
  has_tables: boolean;
}

/** Reads the catalogue itself: the server's cache of it may predate another process's set-up. */
async function look(client: PoolClient, schema: string): Promise<Found> {
  const { rows } = await client.query<Found>(
    `SELECT current_setting('server_version_num')::int / 10000 AS server, count(n.oid) > 0 AS has_schema,
       count(c.oid) > 0 AS has_tables
     FROM pg_namespace n LEFT JOIN pg_class c ON c.relnamespace = n.oid AND c.relname = 'schema_version'
     WHERE n.nspname = $1`,
    [schema],
  );
  return rows[0] as Found;
}

/** Makes the tables unless they are there. Processes that start together take turns. */
export async function setUp(client: PoolClient, schema: string): Promise<'ready' | 'old-server'> {
  const { server, has_tables } = await look(client, schema);
  if (server < OLDEST_SERVER) return 'old-server';
  if (has_tables) return 'ready';

  await client.query(
    'BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0; SET LOCAL lock_timeout = 0',
  );
  try {
    await client.query("SELECT pg_advisory_xact_lock(hashtext('forefetch'), hashtext($1))", [
      schema,
    ]);
    const found = await look(client, schema);
    // With IF NOT EXISTS, a role that owns the schema would still need the right to create one.
    if (!found.has_schema) await client.query(`CREATE SCHEMA ${quoteName(schema)}`);
    if (!found.has_tables) await client.query(await objectsSql(schema));
    await client.query('COMMIT');
    return 'ready';
  } catch (error) {
    await client.query('ROLLBACK').catch(() => undefined);
    throw error;
  }
}

import { BULLMQ_MAJOR_VERSION, runMigrations } from 'bullmq';
import type { PoolClient } from 'pg';
import { SCHEMA_VERSION } from '../../database/contract.js';
import { sqlNameOf } from '../names.js';
import { quoteName, withLiterals } from './literals.js';
import { types } from './parsers.js';
import { LEDGER_TABLES, SCHEMA } from './schema.js';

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
  const sql = statements.map((statement) => statement.trim().replace(/;?$/, ';')).join('\n\n');
  // A table of that name could only be the app's.
  return sql.replace('CREATE TABLE IF NOT EXISTS migration', 'CREATE TABLE migration');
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
    LEDGER_TABLES,
    ...(role === undefined ? [] : grants.map((grant) => `GRANT ${grant} TO ${quoteName(role)};`)),
    'COMMIT;',
  ].join('\n');
}

/** The names of the tables, functions, types or sequences that `sql` creates. */
function namesIn(sql: string, kind: string): string[] {
  const creates = `^\\s*CREATE (?:UNLOGGED |OR REPLACE )?${kind} (?:IF NOT EXISTS )?(?!IF )(\\w+)`;
  return [...new Set([...sql.matchAll(new RegExp(creates, 'gm'))].map(([, name]) => String(name)))];
}

interface Found {
  server: number;
  has_schema: boolean;
  /** A publication takes in every new table. */
  published: boolean;
  /** Whether each has a primary key, which a restore adds last. */
  tables: Record<string, boolean>;
  /** Each one's name, and its arguments. */
  functions: [name: string, args: string][];
}

/** Reads the catalogue itself: the server's cache of it may predate another process's set-up. */
async function look(client: PoolClient, schema: string): Promise<Found> {
  const text = `SELECT current_setting('server_version_num')::int / 10000 AS server, n.oid IS NOT NULL AS has_schema,
      EXISTS (SELECT FROM pg_publication WHERE puballtables) AS published,
      (SELECT coalesce(jsonb_object_agg(relname, EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)), '{}')
       FROM pg_class c WHERE relnamespace = n.oid AND relkind = 'r') AS tables,
      (SELECT coalesce(json_agg(json_build_array(proname, pg_get_function_identity_arguments(oid)) ORDER BY oid), '[]')
       FROM pg_proc WHERE pronamespace = n.oid) AS functions
    FROM (SELECT) one LEFT JOIN pg_namespace n ON nspname = $1`;
  return (await client.query<Found>({ text, values: [schema], types })).rows[0] as Found;
}

/** "unkeyed" and "damaged" are also what a restore passes through. */
export type Outcome = 'ready' | 'old-server' | 'newer' | 'published' | 'unkeyed' | 'damaged';

/** Tables that went missing are left to a restore until the schema has been still for this long. */
const STILL_MS = 2000;

/** Makes the tables unless they are there. Processes that start together take turns. */
export class Setup {
  /** The last run found tables to be made. */
  creating = false;
  #objects: Promise<string> | undefined;
  #wasReady = false;
  #damage = { found: '', since: 0 };

  constructor(private readonly schema: string) {}

  async run(client: PoolClient): Promise<Outcome> {
    const objects = await (this.#objects ??= objectsSql(this.schema));
    this.creating = false;
    const found = await look(client, this.schema);
    let outcome = await this.#judge(client, found, objects);
    if (outcome === 'damaged' && this.#isDue(found)) outcome = await this.#make(client, objects);
    if (outcome === 'ready') [this.#wasReady, this.#damage.found] = [true, ''];
    return outcome;
  }

  async #judge(client: PoolClient, found: Found, objects: string): Promise<Outcome> {
    if (found.server < OLDEST_SERVER) return 'old-server';
    if ('schema_version' in found.tables) {
      const newer = `SELECT FROM ${quoteName(this.schema)}.schema_version WHERE version > ${SCHEMA_VERSION}`;
      if ((await client.query(newer)).rowCount) return 'newer';
    }
    // A subscriber stops at the first change to a table that it lacks.
    if (found.published && !isOurs(found)) return 'published';
    const keyed = namesIn(objects + LEDGER_TABLES, 'TABLE').map((name) => found.tables[name]);
    const functions = new Set(found.functions.map(([name]) => name));
    if (
      keyed.includes(undefined) ||
      !namesIn(SCHEMA, 'FUNCTION').every((name) => functions.has(name))
    )
      return 'damaged';
    return keyed.includes(false) ? 'unkeyed' : 'ready';
  }

  #isDue(found: Found): boolean {
    if (!this.#wasReady && !isOurs(found)) return true;
    const now = performance.now();
    const text = JSON.stringify(found);
    if (text !== this.#damage.found) this.#damage = { found: text, since: now };
    return now - this.#damage.since >= STILL_MS;
  }

  async #make(client: PoolClient, objects: string): Promise<Outcome> {
    const { schema } = this;
    this.creating = true;
    // A process that freezes here must not keep the others waiting for good.
    await client.query(`BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = 0;
      SET LOCAL lock_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = '10s'`);
    try {
      await client.query("SELECT pg_advisory_xact_lock(hashtext('forefetch'), hashtext($1))", [
        schema,
      ]);
      const found = await look(client, schema);
      const outcome = await this.#judge(client, found, objects);
      if (outcome === 'damaged') await client.query(creation(schema, found, objects));
      await client.query('COMMIT');
      return outcome === 'damaged' ? 'ready' : outcome;
    } catch (error) {
      await client.query('ROLLBACK').catch(() => undefined);
      throw error;
    }
  }
}

/** A set-up has run here, so the names that it creates are not the app's. */
const isOurs = ({ functions }: Found) =>
  functions.some(([name]) => name === 'assert_writable' || name === 'read_keys');

/** Drops what is left of an earlier set-up, by name and without CASCADE, but keeps a whole ledger. */
function creation(schema: string, found: Found, objects: string): string {
  const quoted = quoteName(schema);
  // With IF NOT EXISTS, a role that owns the schema would still need the right to create one.
  if (!found.has_schema) return `CREATE SCHEMA ${quoted}; ${objects}${LEDGER_TABLES}`;
  if (!isOurs(found)) return objects + LEDGER_TABLES;
  const hasLedger = namesIn(LEDGER_TABLES, 'TABLE').every((name) => found.tables[name]);
  const sql = hasLedger ? objects : objects + LEDGER_TABLES;
  // BullMQ's later migrations rename functions of its earlier ones.
  const renamed = [...sql.matchAll(/RENAME\s+TO\s+(\w+)/g)].map(([, name]) => name);
  const own = [...namesIn(sql, 'FUNCTION'), ...renamed];
  const drop = (kind: string, names: string[]) =>
    `DROP ${kind} IF EXISTS ${names.map((name) => `${quoted}.${name}`).join()};`;
  const functions = found.functions.filter(([name]) => own.includes(name));
  return [
    drop(
      'FUNCTION',
      functions.map(([name, args]) => `${name}(${args})`),
    ),
    ...['TABLE', 'SEQUENCE', 'TYPE'].map((kind) => drop(kind, namesIn(sql, kind))),
    sql,
  ].join('\n');
}

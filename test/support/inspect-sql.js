import Database from 'libsql';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { sqlNameOf } from '../../src/backends/sql/names.js';

/**
 * A plain connection to a site's PostgreSQL or SQLite, for looking at what is stored and damaging it.
 * In SQL, `$_entry` is the site's table "entry", and `$_record` the one with heads and bodies.
 */
export function inspectSql({ options }) {
  const name = sqlNameOf(options.prefix);
  const { query, tables } = options.postgres ? onPostgres(options, name) : onSqlite(options, name);
  return {
    /** Rows, as lists. */
    query,
    /** Every value as text, and once more with base64 runs decoded. */
    async dump() {
      const rows = [];
      for (const [table] of await tables()) rows.push(await query(`SELECT * FROM $_${table}`));
      const text = rows
        .flat(2)
        .map((value) => (value?.constructor === Object ? JSON.stringify(value) : String(value)))
        .join('\n');
      const runs = text.match(/[\w+/-]{16,}/g) ?? [];
      return [text, ...runs.map((run) => Buffer.from(run, 'base64').toString())].join('\n');
    },
  };
}

function onPostgres({ postgres }, schema) {
  const pool = new pg.Pool({ connectionString: postgres, max: 1 });
  onTestFinished(() => pool.end());
  const query = async (sql, values) => {
    const text = sql.replaceAll('$_record', '$_entry').replaceAll('$_', `${schema}.`);
    return (await pool.query({ text, values, rowMode: 'array' })).rows;
  };
  const tables = () => query('SELECT tablename FROM pg_tables WHERE schemaname = $1', [schema]);
  return { query, tables };
}

function onSqlite({ sqlite }, name) {
  const db = new Database(sqlite, { timeout: 5000 });
  onTestFinished(() => db.close());
  const query = async (sql, values = []) => {
    const statement = db.prepare(sql.replaceAll('$_', `${name}_`).replace(/\$(?=\d)/g, '?'));
    return statement.reader ? statement.raw().all(values) : void statement.run(values);
  };
  const sql = "SELECT substr(name, $1) FROM sqlite_master WHERE type = 'table'";
  return { query, tables: () => query(sql, [name.length + 2]) };
}

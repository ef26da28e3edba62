import { mkdirSync } from 'node:fs';
import { dirname } from 'node:path';
import Database from 'libsql';

const BUSY_TIMEOUT_MS = 5_000;

/** Opens a SQLite file that several processes share, or a private `:memory:` database. */
export function openDatabase(file) {
  mkdirSync(dirname(file), { recursive: true });
  const db = new Database(file, { timeout: BUSY_TIMEOUT_MS });
  useWriteAheadLog(db);
  const statements = new Map();

  /** libsql ends the process, rather than throw, when a closed database is used. */
  function connection() {
    if (!db.open) throw new Error(`The shop's database ${file} is closed.`);
    return db;
  }

  function prepare(sql) {
    if (!statements.has(sql)) statements.set(sql, connection().prepare(sql));
    return statements.get(sql);
  }

  function transaction(work) {
    if (connection().inTransaction) return work();
    db.exec('BEGIN IMMEDIATE');
    try {
      const result = work();
      db.exec('COMMIT');
      return result;
    } finally {
      if (db.open && db.inTransaction) db.exec('ROLLBACK');
    }
  }

  const all = (sql, ...values) => prepare(sql).all(values.map(toParameter)).map(withBuffers);

  return {
    all,
    // libsql's own `get` adds a field to the row, and leaves the statement active.
    get: (sql, ...values) => all(sql, ...values)[0] ?? null,
    // The lock is taken first: a prepared write that fails to get it stays active, and keeps
    // later writes from committing.
    run: (sql, ...values) => transaction(() => prepare(sql).run(values.map(toParameter))),
    exec: (sql) => connection().exec(sql),
    transaction,
    close() {
      statements.clear();
      if (db.open) db.close();
    },
  };
}

/** Readers then never wait for a writer, and a commit needs no disk flush to survive a kill. */
function useWriteAheadLog(db) {
  const deadline = Date.now() + BUSY_TIMEOUT_MS;
  for (;;) {
    try {
      return db.exec('PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL');
    } catch (error) {
      // When two processes switch a new file at once, SQLite refuses one without waiting.
      if (!error.code?.startsWith('SQLITE_BUSY') || Date.now() > deadline) throw error;
    }
  }
}

/** libsql binds every number as a REAL, and ends the process on a value that it cannot bind. */
function toParameter(value) {
  if (typeof value === 'boolean' || Number.isSafeInteger(value)) return BigInt(value);
  if (value === undefined || value === null) return null;
  if (['string', 'number', 'bigint'].includes(typeof value) || Buffer.isBuffer(value)) return value;
  throw new TypeError(`SQLite cannot store this ${typeof value}. Pass a string, number or Buffer.`);
}

function withBuffers(row) {
  for (const [name, value] of Object.entries(row)) {
    if (value instanceof ArrayBuffer) row[name] = Buffer.from(value);
  }
  return row;
}

import { mkdirSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import sqlite from 'node-sqlite3-wasm';

const BUSY_TIMEOUT_MS = 200;
const ABANDONED_AFTER_MS = 2_000;
const GIVE_UP_AFTER_MS = 5_000;

/** Opens a SQLite file that several processes share, or a private `:memory:` database. */
export function openDatabase(file) {
  mkdirSync(dirname(file), { recursive: true });
  const db = new sqlite.Database(file);
  const locked = (work) => retryWhileLocked(`${file}.lock`, work);
  db.exec(`PRAGMA busy_timeout = ${BUSY_TIMEOUT_MS}`);
  // The data is disposable, and a commit that skips the disk flush holds the lock very briefly.
  locked(() => db.exec('PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY'));

  return {
    get: (sql, ...values) => locked(() => db.get(sql, values)),
    all: (sql, ...values) => locked(() => db.all(sql, values)),
    run: (sql, ...values) => locked(() => db.run(sql, values)),
    exec: (sql) => locked(() => db.exec(sql)),
    transaction(work) {
      locked(() => db.exec('BEGIN IMMEDIATE'));
      try {
        work();
        db.exec('COMMIT');
      } finally {
        if (db.inTransaction) db.exec('ROLLBACK');
      }
    },
    close() {
      if (db.isOpen) db.close();
    },
  };
}

/**
 * This SQLite build locks by making a directory, which outlives a killed process. The shop never
 * holds the lock across an `await`, so a lock that is seconds old has lost its owner.
 */
function retryWhileLocked(lock, work) {
  const deadline = Date.now() + GIVE_UP_AFTER_MS;
  for (;;) {
    try {
      return work();
    } catch (error) {
      if (!error.message.includes('database is locked') || Date.now() > deadline) throw error;
      const takenAt = statSync(lock, { throwIfNoEntry: false })?.mtimeMs ?? Date.now();
      if (Date.now() - takenAt > ABANDONED_AFTER_MS) rmSync(lock, { recursive: true, force: true });
    }
  }
}

import { mkdirSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import type Libsql from 'libsql';
import { loadPeer } from '../../../config/optional-peer.js';

export type Value = string | number | Buffer | null;

export const loadDriver = (): typeof Libsql =>
  loadPeer('libsql', 'forefetch: the "sqlite" option') as typeof Libsql;

/** Files are only ever `stat`ed here: closing one would release all of this process's locks on it. */
const inodeOf = (path: string) => statSync(path, { throwIfNoEntry: false })?.ino;

/**
 * One connection, which never waits for a lock. It keeps clear of libsql's traps: values go in a list,
 * since a lone one is taken for named parameters; nothing uses RETURNING, which `get` leaves unfinished.
 */
export class Connection {
  readonly #db: Libsql.Database;
  readonly #statements = new Map<string, Libsql.Statement>();
  readonly #inodes: string;
  #unfinished = false;

  constructor(
    Driver: typeof Libsql,
    private readonly path: string,
    private readonly tables: string,
  ) {
    if (inodeOf(path) === undefined) {
      mkdirSync(dirname(path), { recursive: true });
      // The log's index of a deleted file is still mapped by other processes, so SQLite would trust it.
      if (inodeOf(`${path}-shm`) !== undefined && inodeOf(path) === undefined)
        rmSync(`${path}-shm`, { force: true });
    }
    this.#db = new Driver(path, { timeout: 0 });
    try {
      this.#db.exec(
        'PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608',
      );
      this.#db.exec('SELECT count(*) FROM sqlite_master');
    } catch (error) {
      this.#db.close();
      throw error;
    }
    this.#inodes = this.#findInodes();
  }

  /** libsql does not reset a statement that met a lock, and it would then pin an old snapshot. */
  get unfinished(): boolean {
    return this.#unfinished;
  }

  /** The file was deleted or replaced, so other processes no longer see what this one does. */
  get moved(): boolean {
    return this.#findInodes() !== this.#inodes;
  }

  get<Row extends Value[]>(sql: string, values: Value[] = []): Row | undefined {
    return this.#use(sql, (statement) => statement.get(values) as Row | undefined);
  }

  all<Row extends Value[]>(sql: string, values: Value[] = []): Row[] {
    return this.#use(sql, (statement) => statement.all(values) as Row[]);
  }

  /** Inside a `transaction` only. Returns the number of rows changed. */
  run(sql: string, values: Value[] = []): number {
    return this.#use(sql, (statement) => statement.run(values).changes);
  }

  exec(sql: string): void {
    this.#db.exec(this.#named(sql));
  }

  /** Throws SQLITE_BUSY at once if another connection is writing. */
  transaction<T>(work: () => T): T {
    this.#db.exec('BEGIN IMMEDIATE');
    try {
      const result = work();
      this.#db.exec('COMMIT');
      return result;
    } catch (error) {
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK');
      throw error;
    }
  }

  /** Use nothing afterwards: libsql aborts the process. */
  close(): void {
    this.#statements.clear();
    this.#db.close();
  }

  #use<T>(sql: string, work: (statement: Libsql.Statement) => T): T {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = this.#db.prepare(this.#named(sql));
      if (statement.reader) statement.raw();
      this.#statements.set(sql, statement);
    }
    try {
      return work(statement);
    } catch (error) {
      this.#unfinished ||= isBusy(error);
      throw error;
    }
  }

  #named(sql: string): string {
    return sql.replaceAll('$_', `${this.tables}_`);
  }

  #findInodes(): string {
    return ['', '-wal', '-shm'].map((suffix) => inodeOf(this.path + suffix)).join();
  }
}

/** SQLite's primary result code. */
export const resultCodeOf = (error: unknown): number =>
  ((error as { rawCode?: number } | null)?.rawCode ?? 0) & 0xff;

/** SQLITE_BUSY, SQLITE_LOCKED or SQLITE_PROTOCOL. */
export const isBusy = (error: unknown): boolean => [5, 6, 15].includes(resultCodeOf(error));

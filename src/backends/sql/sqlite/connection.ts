import type Libsql from 'libsql';
import { loadPeer } from '../../../config/optional-peer.js';
import { isBusy } from './faults.js';
import { changedAfterLog, followLinks, inodeOf, LogFiles, prepareToOpen } from './paths.js';

export type Value = string | number | Buffer | null;
/** Never text: libsql aborts the process on text that is not UTF-8. See `noText` in schema.ts. */
export type Column = number | Buffer | null;

export const loadDriver = (): typeof Libsql =>
  loadPeer('libsql', 'forefetch: the "sqlite" option') as typeof Libsql;

/**
 * One connection, which never waits for a lock. It keeps clear of libsql's traps: values go in a list,
 * since a lone one is taken for named parameters; nothing uses RETURNING, which `get` leaves unfinished.
 */
export class Connection {
  /** The log that was found on opening may belong to another state of the file. */
  readonly logInDoubt: boolean;
  readonly #db: Libsql.Database;
  readonly #statements = new Map<string, Libsql.Statement>();
  readonly #inode: bigint | undefined;
  readonly #log: LogFiles;
  #unfinished = false;

  constructor(
    Driver: typeof Libsql,
    private readonly path: string,
    private readonly tables: string,
  ) {
    const real = followLinks(path);
    prepareToOpen(real);
    this.logInDoubt = changedAfterLog(real);
    this.#db = new Driver(real, { timeout: 0 });
    this.#inode = inodeOf(real);
    try {
      this.#db.exec(
        'PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8388608',
      );
      this.#db.exec('SELECT count(*) FROM sqlite_master');
    } catch (error) {
      this.#db.close();
      throw error;
    }
    this.#log = new LogFiles(real);
  }

  /** libsql does not reset a statement that met a lock, and it would then pin an old snapshot. */
  get unfinished(): boolean {
    return this.#unfinished;
  }

  /** The file was deleted or replaced, so other processes no longer see what this one does. */
  get moved(): boolean {
    return inodeOf(this.path) !== this.#inode;
  }

  /** A new connection would not help: it shares the lost index with this one until that is collected. */
  get logLost(): boolean {
    return !this.#log.intact;
  }

  get<Row extends Column[]>(sql: string, values: Value[] = []): Row | undefined {
    return this.#use(sql, (statement) => statement.get(values) as Row | undefined);
  }

  all<Row extends Column[]>(sql: string, values: Value[] = []): Row[] {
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

  /** Closes a connection whose file has `moved`. */
  abandon(): void {
    this.close();
    this.#log.remove();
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
      // After a failure, `get` would ignore new values and run with the old ones for good.
      this.#statements.delete(sql);
      this.#unfinished ||= isBusy(error);
      throw error;
    }
  }

  #named(sql: string): string {
    return sql.replaceAll('$_', `${this.tables}_`);
  }
}

import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Problems } from '../../../events/problems.js';
import { StoreRefusal } from '../../guard.js';
import { SCHEMA_VERSION } from '../database.js';
import { sqlNameOf } from '../names.js';
import { NEWER_SCHEMA, SqlProblems, type Wording } from '../problems.js';
import { Connection, isBusy, loadDriver, resultCodeOf } from './connection.js';
import { SCHEMA } from './schema.js';
import { Witness } from './witness.js';

/** Another process of the app holds the lock for less time than a timer takes. */
const QUICK_TRIES = 3;
/** libsql frees a connection only when it is collected, so a failing one is not replaced at each call. */
const REOPEN_MS = 500;

const LOCKED: Wording = [
  'is locked by another process',
  'End that process’s transaction, and give forefetch a file of its own. This passes by itself.',
];
const FULL: Wording = [
  'is on a disk that is full or failing',
  'Free some of it, or move the file.',
];
const DAMAGED: Wording = [
  'is damaged, or is not a database',
  'Check the path. If it is right, delete the file: a new one is made, without the old entries and learned model.',
];
const DENIED: Wording = [
  'cannot be opened for writing',
  'Check the path, and let this user write to the file and its folder.',
];

/** By SQLite's result code, or Node's. */
const FAULTS: Record<string, Wording | undefined> = {
  10: FULL,
  11: DAMAGED,
  13: FULL,
  26: DAMAGED,
  ENOSPC: FULL,
  EFBIG: FULL,
  EDQUOT: FULL,
};

export interface FileOptions {
  prefix: string;
  /** The longest that a call of a request waits for the lock. */
  timeout: number;
  problems: Problems;
}

export interface Opened {
  db: Connection;
  witness: Witness;
}

/** One SQLite file: opens it and makes its tables, waits for its lock without blocking, and reports faults. */
export class SqliteFile {
  connected = false;
  readonly #Driver = loadDriver();
  readonly #path: string;
  readonly #tables: string;
  readonly #problems: SqlProblems;
  #db: Connection | undefined;
  #witness: Witness | undefined;
  #failure: { at: number; error: unknown } | undefined;
  #closed = false;

  constructor(
    path: string,
    private readonly options: FileOptions,
    private readonly onOpen: (opened: Opened) => void,
  ) {
    this.#path = resolve(path);
    this.#tables = sqlNameOf(options.prefix);
    this.#problems = new SqlProblems(options.problems, 'sqlite', `The SQLite file ${this.#path}`);
  }

  /** Runs `work`, and again while the file is locked, for at most `patience` milliseconds. */
  async use<T>(work: (opened: Opened) => T, patience = this.options.timeout): Promise<T> {
    let limit: number | undefined;
    for (let tries = 0; ; tries++) {
      try {
        return work(this.#open());
      } catch (error) {
        limit ??= performance.now() + patience;
        if (!isBusy(error) || performance.now() > limit) throw this.#explained(error);
      }
      await (tries < QUICK_TRIES ? nextTurn() : sleep(Math.min(tries - QUICK_TRIES + 1, 4)));
    }
  }

  write<T>(work: (opened: Opened) => T, patience?: number): Promise<T> {
    return this.use((opened) => opened.db.transaction(() => work(opened)), patience);
  }

  /** Resolves if the file can be written, and its tables are of a version that this process knows. */
  async ping(): Promise<void> {
    try {
      if (this.#db?.moved) this.#disconnect();
      await this.write(({ db }) => this.#checkVersion(db));
      if (!this.connected) this.#problems.recovered();
      this.connected = true;
    } catch (error) {
      this.connected = false;
      if (!isBusy(error)) this.#disconnect(error);
      throw error;
    }
  }

  /** Makes every process drop all entries before it serves another. Never throws. */
  spoil(): void {
    try {
      this.#openWitness().spoil();
      if (this.#closed) this.close();
    } catch {
      // Nothing is served from a file whose witness cannot be opened.
    }
  }

  close(): void {
    this.#closed = true;
    this.connected = false;
    this.#disconnect();
    this.#witness?.close();
    this.#witness = undefined;
  }

  #open(): Opened {
    if (this.#db?.unfinished) this.#disconnect();
    if (this.#db) return { db: this.#db, witness: this.#openWitness() };
    if (this.#closed) throw new StoreRefusal('the SQLite file is closed');
    if (this.#failure && performance.now() < this.#failure.at + REOPEN_MS)
      throw this.#failure.error;

    const db = new Connection(this.#Driver, this.#path, this.#tables);
    try {
      db.transaction(() => {
        const made = db.get('SELECT 1 FROM sqlite_master WHERE name = ?', [
          `${this.#tables}_schema_version`,
        ]);
        if (!made) db.exec(SCHEMA);
        this.#checkVersion(db);
        this.onOpen({ db, witness: this.#openWitness() });
      });
    } catch (error) {
      db.close();
      throw error;
    }
    this.#db = db;
    return this.#open();
  }

  #openWitness(): Witness {
    return (this.#witness ??= new Witness(`${realpathSync(this.#path)}-${this.#tables}`));
  }

  #checkVersion(db: Connection): void {
    const [version] = db.get<[number]>('SELECT version FROM $_schema_version') ?? [0];
    if (version <= SCHEMA_VERSION) return;
    this.#problems.refused(NEWER_SCHEMA);
    throw new StoreRefusal(`the SQLite file ${NEWER_SCHEMA[0]}`);
  }

  #disconnect(error?: unknown): void {
    this.#db?.close();
    this.#db = undefined;
    if (error && error !== this.#failure?.error) this.#failure = { at: performance.now(), error };
  }

  #explained(error: unknown): unknown {
    if (error instanceof StoreRefusal) return error;
    const code = resultCodeOf(error) || String((error as { code?: string }).code);
    const unreadable = code === 1 || error instanceof SyntaxError;
    const wording = isBusy(error) ? LOCKED : (FAULTS[code] ?? (unreadable ? DAMAGED : DENIED));
    this.#problems.refused(wording);
    if (wording === LOCKED) return error;
    // Damage may have swallowed an invalidation.
    if (wording === DAMAGED) this.#witness?.spoil();
    return new StoreRefusal(`the SQLite file ${wording[0]}`, { cause: error });
  }
}

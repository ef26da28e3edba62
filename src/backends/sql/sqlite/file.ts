import { resolve } from 'node:path';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Problems } from '../../../events/problems.js';
import { StoreRefusal } from '../../guard.js';
import { SCHEMA_VERSION } from '../../database/contract.js';
import { sqlNameOf } from '../names.js';
import { NEWER_SCHEMA, DatabaseProblems, type Wording } from '../../database/problems.js';
import { Connection, loadDriver, type Column } from './connection.js';
import { DAMAGED, isBusy, LOCKED, LOG_LOST, wordingOf } from './faults.js';
import { followLinks } from './paths.js';
import { READ_VERSION, SCHEMA } from './schema.js';
import { Witness } from './witness.js';

/** Another process of the app holds the lock for less time than a timer takes. */
const QUICK_TRIES = 3;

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
  readonly #problems: DatabaseProblems;
  #db: Connection | undefined;
  #witness: Witness | undefined;
  /** The tables have been checked since the last fault. */
  #ready = false;
  #closed = false;

  constructor(
    path: string,
    private readonly options: FileOptions,
    private readonly onOpen: (opened: Opened) => void,
  ) {
    this.#path = resolve(path);
    this.#tables = sqlNameOf(options.prefix);
    this.#problems = new DatabaseProblems(
      options.problems,
      'sqlite',
      `The SQLite file ${this.#path}`,
    );
  }

  /** Runs `work`, and again while the file is locked, for at most `patience` milliseconds. */
  use<T>(work: (opened: Opened) => T, patience = this.options.timeout): Promise<T> {
    return this.#patiently(() => work(this.#open()), patience);
  }

  write<T>(work: (opened: Opened) => T, patience?: number): Promise<T> {
    return this.use((opened) => opened.db.transaction(() => work(opened)), patience);
  }

  /** Resolves if the file can be written, and its tables are of a version that this process knows. */
  async ping(): Promise<void> {
    try {
      await this.#patiently(() => {
        this.#followMove();
        const { db } = this.#open();
        if (db.logLost) this.#refuse(LOG_LOST);
        db.transaction(() => this.#checkVersion(db));
      }, this.options.timeout);
      if (!this.connected) this.#problems.recovered();
      this.connected = true;
    } catch (error) {
      this.connected = false;
      // The connection stays: libsql would keep its descriptors until it is collected.
      if (!isBusy(error)) this.#ready = false;
      throw error;
    }
  }

  /** Makes every process drop all entries before it serves another. Never throws. */
  spoil(): void {
    try {
      this.#openWitness().spoil();
      if (this.#closed) this.#disconnect();
    } catch {
      // Nothing is served from a file whose witness cannot be opened.
    }
  }

  close(): void {
    this.#closed = true;
    this.connected = false;
    this.#disconnect();
  }

  async #patiently<T>(work: () => T, patience: number): Promise<T> {
    let limit: number | undefined;
    for (let tries = 0; ; tries++) {
      try {
        return work();
      } catch (error) {
        limit ??= performance.now() + patience;
        if (!isBusy(error) || performance.now() > limit) throw this.#explained(error);
      }
      await (tries < QUICK_TRIES ? nextTurn() : sleep(Math.min(tries - QUICK_TRIES + 1, 4)));
    }
  }

  #open(): Opened {
    if (this.#closed) throw new StoreRefusal('the SQLite file is closed');
    if (this.#db?.unfinished) this.#disconnect();
    if (!this.#db) {
      this.#db = new Connection(this.#Driver, this.#path, this.#tables);
      // The path may lead elsewhere by now.
      this.#closeWitness();
    }
    const opened = { db: this.#db, witness: this.#openWitness() };
    if (!this.#ready) this.#setUp(opened);
    return opened;
  }

  #setUp(opened: Opened): void {
    const { db } = opened;
    if (db.logLost) this.#refuse(LOG_LOST);
    // Forgets the pages that were read before a fault.
    db.exec('PRAGMA shrink_memory');
    db.transaction(() => {
      const name = `${this.#tables}_schema_version`;
      if (!db.get('SELECT 1 FROM sqlite_master WHERE name = ?', [name])) db.exec(SCHEMA);
      this.#checkVersion(db);
      this.onOpen(opened);
    });
    this.#ready = true;
  }

  #followMove(): void {
    const db = this.#db;
    if (!db?.moved) return;
    this.#db = undefined;
    this.#disconnect();
    db.abandon();
  }

  #openWitness(): Witness {
    return (this.#witness ??= new Witness(`${followLinks(this.#path)}-${this.#tables}`));
  }

  #closeWitness(): void {
    this.#witness?.close();
    this.#witness = undefined;
  }

  #checkVersion(db: Connection): void {
    const version = db.get<[Column]>(READ_VERSION)?.[0];
    if (typeof version !== 'number') this.#refuse(DAMAGED);
    if (version > SCHEMA_VERSION) this.#refuse(NEWER_SCHEMA);
  }

  #disconnect(): void {
    this.#db?.close();
    this.#db = undefined;
    this.#ready = false;
    this.#closeWitness();
  }

  #refuse(wording: Wording): never {
    throw this.#refusal(wording);
  }

  #refusal(wording: Wording, cause?: unknown): StoreRefusal {
    this.#problems.refused(wording);
    // Damage may have swallowed an invalidation.
    if (wording === DAMAGED) this.#witness?.spoil();
    return new StoreRefusal(`the SQLite file ${wording[0]}`, { cause });
  }

  #explained(error: unknown): unknown {
    if (error instanceof StoreRefusal) return error;
    if (!isBusy(error)) return this.#refusal(wordingOf(error), error);
    this.#problems.refused(LOCKED);
    return error;
  }
}

import { setImmediate as nextTurn } from 'node:timers/promises';
import { finishesWithin } from '../config/timing.js';
import { messageOf } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import type { Drops } from './drops.js';
import type { Catalog, Statement } from './effects.js';
import type { Ignored } from './ignored.js';
import type { Read, ReadLog } from './read-log.js';
import type { Results } from './reuse/results.js';
import { within, type Scope, type Span, type Write } from './scope.js';
import type { Spelling } from './spelling.js';
import { DatabaseTags } from './tags.js';

/** Another program's migration is noticed after about this long. */
const REFRESH_MS = 60_000;
const RETRY_MS = 5000;
/** A name that the catalog lacks has it read again, but at most this often. */
const RECHECK_MS = 2000;
/** Responses wait until a read of the catalog is this old. After that, the worst is assumed. */
const PATIENCE_MS = 3000;

/** What the engine does for every database. */
export interface Host {
  readonly ignored: Ignored;
  readonly spelling: Spelling;
  readonly reads: ReadLog;
  readonly drops: Drops;
  readonly problems: Problems;
  /** With `reuse`. */
  readonly results: Results | undefined;
  /** The version of a tag, if other processes share the store. `keep` makes it last. */
  readonly stampOf: ((tag: string, keep: boolean) => Promise<string | undefined>) | undefined;
  /** Who made a write, if that is sure. Call it as the statement is sent. */
  writerOf(owner: Scope | undefined): Scope | undefined;
  /** The app has asked for a statement, which `reuse` may yet answer. */
  noteQuery(owner: Scope | undefined): void;
  /** A write has dropped these tags. */
  noteDrop(tags: Set<string>, write: () => Write): void;
}

/** What the log keeps of an execution. */
class StatementRead<C extends Catalog> implements Read {
  endedAt = Infinity;
  reusedFrom: number | undefined;

  constructor(
    readonly source: Database<C>,
    private readonly statement: Statement<C>,
    readonly owner: Span | undefined,
    readonly startedAt: number,
  ) {}

  addTags(tags: Set<string>): void {
    const { catalog, tags: names, host } = this.source;
    const reads = this.statement.reads(catalog);
    if (reads === 'all') return void tags.add(names.root).add(names.any);
    for (const read of reads)
      if (!host.ignored.hasTable(read.table)) names.addRead(tags.add(names.root), read);
  }
}

/** One run of a statement, from when it is sent. */
export class Execution<C extends Catalog> {
  readonly read: StatementRead<C>;
  readonly writer: Scope | undefined;

  constructor(
    readonly source: Database<C>,
    readonly statement: Statement<C>,
    readonly owner: Scope | undefined,
    readonly startedAt: number,
  ) {
    this.read = new StatementRead(source, statement, owner?.span, startedAt);
    this.writer = source.host.writerOf(owner);
  }

  /** Call once it has been answered or has failed, before the app hears of that. */
  end(): void {
    if (this.read.endedAt === Infinity) this.source.host.reads.end(this.read);
  }
}

/** An engine's databases. Two logins to the same one have a catalog each. */
const databasesOf = new WeakMap<Host, Set<Database<Catalog>>>();

/** One of the app's databases, and what this process knows of its schema. */
export class Database<C extends Catalog> {
  tags: DatabaseTags;
  /** Undefined until it has been read, after a change of the schema, and if it cannot be read. */
  catalog: C | undefined;
  #fingerprint: string | undefined;
  #stamp: string | undefined;
  #loading: Promise<void> | undefined;
  #loadingSince = 0;
  #loadedAt = -Infinity;
  #dueAt = 0;
  #changes = 0;
  #confirming: Promise<void> | undefined;

  /** `load` reads the catalog on a connection that is not watched. */
  constructor(
    readonly host: Host,
    private readonly driver: string,
    private readonly name: string,
    private readonly load: () => Promise<C>,
  ) {
    this.tags = new DatabaseTags(driver, name);
    databasesOf.set(host, (databasesOf.get(host) ?? new Set()).add(this));
  }

  /** True while statements have to wait for the catalog before they are judged. */
  get isLoading(): boolean {
    return !this.catalog && this.#loading !== undefined;
  }

  /** Call as a statement is sent. In a transaction, `since` is when that began. */
  start(statement: Statement<C>, owner: Scope | undefined, since?: number): Execution<C> {
    const now = performance.now();
    if (now >= this.#dueAt) void this.#reload();
    const execution = new Execution(this, statement, owner, since ?? now);
    this.host.reads.start(execution.read);
    this.host.noteQuery(owner);
    return execution;
  }

  /** Never rejects. */
  async loaded(): Promise<void> {
    if (!this.catalog && performance.now() >= this.#dueAt) void this.#reload();
    const left = this.#loadingSince + PATIENCE_MS - performance.now();
    if (this.#loading && left > 0) await finishesWithin(left, this.#loading);
  }

  /** This process has changed the schema. */
  outdate(): void {
    for (const each of databasesOf.get(this.host) ?? []) {
      if (each.tags.root !== this.tags.root) continue;
      each.catalog = each.#fingerprint = undefined;
      each.#changes += 1;
      each.#dueAt = 0;
    }
  }

  /** A statement names something that the catalog lacks. */
  recheck(): void {
    this.#dueAt = Math.min(this.#dueAt, this.#loadedAt + RECHECK_MS);
  }

  /** Reads the catalog again if another process has changed the schema. Never rejects. */
  async confirm(): Promise<void> {
    if (!this.catalog) return this.loaded();
    // A store that is away serves nothing, and is asked again at the next write.
    const stamp = await this.host.stampOf?.(this.tags.schema, false).catch(() => null);
    if (!this.host.stampOf || stamp === null || (stamp && stamp === this.#stamp)) return;
    this.catalog = undefined;
    this.#changes += 1;
    this.#dueAt = 0;
    await this.loaded();
  }

  /** As `confirm`, once for all who ask in one turn of the event loop. */
  confirmSoon(): Promise<void> | undefined {
    if (!this.host.stampOf) return undefined;
    return (this.#confirming ??= nextTurn().then(() => {
      this.#confirming = undefined;
      return this.confirm();
    }));
  }

  #reload(): Promise<void> {
    if (!this.#loading) this.#loadingSince = performance.now();
    return (this.#loading ??= within(undefined, () =>
      this.#read().finally(() => (this.#loading = undefined)),
    ));
  }

  async #read(): Promise<void> {
    const { host, driver } = this;
    const topic = `catalog ${driver} ${this.name}`;
    try {
      for (let changes = -1; changes !== this.#changes;) {
        changes = this.#changes;
        // The stamp comes first, so that a change during the read shows at the next look.
        const stamp = await host.stampOf?.(this.tags.schema, true).catch(() => undefined);
        const catalog = await this.load();
        if (changes === this.#changes) await this.#take(catalog, stamp);
      }
      this.#dueAt = this.catalog ? (this.#loadedAt = performance.now()) + REFRESH_MS : 0;
      host.problems.resolve(topic);
    } catch (error) {
      this.#dueAt = performance.now() + RETRY_MS;
      if (this.catalog) return;
      host.problems.raise(topic, {
        code: 'track',
        level: 'warning',
        message: `The schema of the database "${this.name}" cannot be read (${messageOf(error)}), so any statement drops all that was read from it.`,
        cure: 'Let the app’s login open one more connection, and read the database’s catalog.',
      });
    }
  }

  async #take(catalog: C, stamp: string | undefined): Promise<void> {
    const before = this.tags;
    const tags = (this.tags = new DatabaseTags(this.driver, catalog.name));
    const differs = (this.#fingerprint ?? catalog.fingerprint) !== catalog.fingerprint;
    // An equal one keeps what has been worked out from it.
    if (differs || !this.catalog) this.catalog = catalog;
    this.#fingerprint = catalog.fingerprint;
    this.#stamp = stamp;
    this.host.spelling.check(this.driver, catalog);
    // Statements were judged by a catalog that was out of date, or went by an alias of the database.
    if (differs || before.root !== tags.root)
      await this.host.drops.send(new Set([before.root, tags.root]));
  }
}

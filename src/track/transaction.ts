import type { Database, Execution } from './database.js';
import { MAX_DROPPED } from './drops.js';
import type { Catalog, Changes } from './effects.js';
import { namesOf } from './ignored.js';
import type { Scope, Write } from './scope.js';
import { coarsenDrops } from './tags.js';

/** With more than this waiting for the catalog, the whole database counts as changed. */
const MAX_UNJUDGED = 1000;

/** Few writes are ever shown, so each is put into words only when it is. */
class DescribedWrite implements Write {
  constructor(
    private readonly source: { describe(): string },
    private readonly changes: Changes,
  ) {}

  get statement(): string {
    return this.source.describe();
  }

  get names(): string[] {
    return typeof this.changes === 'string' ? [] : namesOf(this.changes);
  }
}

/** What has been written since the last commit. */
class Written<C extends Catalog> {
  tags = new Set<string>();
  changesSchema = false;
  /** Someone else may have read it on this connection, and stored what a rollback takes back. */
  wasRead = false;
  /** Statements that ran while the catalog was being read. */
  readonly unjudged: Execution<C>[] = [];
  /** For the statistics. Few transactions have more. */
  readonly causes: { tags: Set<string>; write: () => Write }[] = [];

  constructor(
    private readonly database: Database<C>,
    readonly owner: Scope | undefined,
  ) {}

  add({ statement, writer }: Execution<C>, all: Changes): void {
    const { host, tags: names, catalog } = this.database;
    const changes = typeof all === 'string' ? all : host.ignored.filter(all);
    if (changes.length === 0) return;
    const tags = new Set<string>();
    if (typeof changes === 'string') tags.add(names.root);
    else for (const change of changes) names.addChange(tags, change);
    this.changesSchema ||= changes === 'schema';

    const write = () => new DescribedWrite(statement, changes);
    // Without a catalog, a read cannot be told from a write.
    if (catalog || changes === 'schema') writer?.onWrite?.(write());
    if (this.causes.length < 20) this.causes.push({ tags, write });
    for (const tag of tags) this.tags.add(tag);
    if (this.tags.size > MAX_DROPPED) this.tags = coarsenDrops(this.tags);
  }
}

/** A connection's or a session's writes, each until its commit. Outside a transaction, commit after each. */
export class Transaction<C extends Catalog> {
  #written: Written<C> | undefined;

  constructor(private readonly database: Database<C>) {}

  /** The statement has run, or may have. */
  add(execution: Execution<C>): void {
    const { database } = this;
    const waits = database.isLoading && (this.#written?.unjudged.length ?? 0) < MAX_UNJUDGED;
    const changes = waits ? 'all' : execution.statement.changes(database.catalog);
    const { owner, statement } = execution;
    if (
      this.#written &&
      (!owner || owner !== this.#written.owner) &&
      (waits || changes.length === 0)
    )
      this.#written.wasRead ||= statement.reads(database.catalog).length > 0;
    if (changes.length === 0) return;
    const written = (this.#written ??= new Written(database, owner));
    if (waits) written.unjudged.push(execution);
    else written.add(execution, changes);
  }

  /** Call before the app hears of it. */
  commit(): void {
    this.#finish(() => undefined);
  }

  rollBack(): void {
    if (this.#written?.wasRead) this.commit();
    this.#written = undefined;
  }

  /** Its commit has had no answer, and may still happen. `isOver` tells when it no longer can. */
  lose(isOver?: () => Promise<boolean>): void {
    this.#finish((tags) => this.database.host.drops.doubt(tags, isOver));
  }

  #finish(then: (tags: Set<string>) => void): void {
    const written = this.#written;
    if (!written) return;
    this.#written = undefined;
    const { database } = this;
    const { drops } = database.host;
    drops.hold(async () => {
      if (written.unjudged.length > 0) await database.loaded();
      const { catalog, tags: names } = database;
      for (const execution of written.unjudged)
        written.add(execution, execution.statement.changes(catalog));
      const { tags, changesSchema } = written;
      if (tags.size === 0) return;
      if (changesSchema) {
        tags.add(names.schema);
        database.outdate();
      }
      for (const cause of written.causes) database.host.noteDrop(cause.tags, cause.write);
      then(tags);
      const isWhole = tags.has(names.root) || !database.host.stampOf;
      await Promise.all([drops.send(tags), isWhole || database.confirm()]);
      // Another process has changed the schema, and the new one has not been read in time.
      if (!isWhole && !database.catalog) await drops.send(new Set([names.root]));
    });
  }
}

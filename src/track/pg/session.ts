import type * as Pg from 'pg';
import type { Database, Execution } from '../database.js';
import type { Patches } from '../driver.js';
import { setScope, type Scope } from '../scope.js';
import { Transaction } from '../transaction.js';
import type { PgCatalog } from './catalog.js';
import type { Login } from './login.js';
import { Reuse, type QueryConfig, type Wire } from './reuse.js';
import { SessionSettings } from './settings.js';
import { PgStatement, type SessionState } from './statement.js';

type Run = Execution<PgCatalog> & { statement: PgStatement };

/** What the server answers with one ReadyForQuery: a simple query, or all up to a Sync. */
interface Batch {
  runs: Run[];
  owner: Scope | undefined;
  isSimple: boolean;
  /** Which of `runs` the server's messages are about. */
  at: number;
}

// These only ever make the engine assume the worse, where no plan can say.
const MAY_CHANGE_PATH =
  /search_path|set_config|\bset\s+(\w+\s+)?(schema|role|authorization)\s+[^=\s]/i;
const HOLDS_CURSOR = /\bwith\s+hold\b/i;
const FETCHES = /\bfetch\b/i;

/** One connection's statements, as they go to the server and are answered. */
export class Session implements SessionState {
  /** As far as is known, names resolve as they do on a new connection. */
  hasDefaultPath: boolean;
  readonly reuse: Reuse | undefined;
  readonly #settings: SessionSettings | undefined;
  readonly #transaction: Transaction<PgCatalog>;
  readonly #batches: Batch[] = [];
  /** The texts of prepared statements, by name. */
  readonly #texts = new Map<string, string>();
  #unsynced: Batch | undefined;
  /** Calls of `query` that are not answered yet, and their owner if they all have the same. */
  #calls = 0;
  #owner: Scope | undefined;
  /** When the transaction began, if one is open. */
  #since: number | undefined;
  /** When it first declared a cursor that outlives its transaction, with the rows of that time. */
  #heldSince: number | undefined;
  #isUndone = false;
  /** A connection that is older than the engine may be in a transaction that it has not seen begin. */
  #isStatusKnown: boolean;

  constructor(
    private readonly client: Pg.Client,
    private readonly database: Database<PgCatalog>,
    private readonly login: Login,
    patches: Patches,
    /** Undefined unless it is known to have begun with the login's present defaults. */
    private connectedAt: number | undefined,
  ) {
    const isNew = connectedAt !== undefined;
    this.#transaction = new Transaction(database);
    this.#isStatusKnown = this.hasDefaultPath = isNew;
    const { connection } = client;
    const { results } = database.host;
    this.reuse = results && new Reuse(connection as Wire, results);
    this.#settings = results && new SessionSettings(login.key, isNew);
    // These come before the client's own listeners, which call the app.
    const before = (event: string, listener: (message: never) => void) =>
      connection.prependListener(
        event,
        (message) => patches.isActive && listener(message as never),
      );
    before('rowDescription', ({ fields }: { fields: Pg.FieldDef[] }) =>
      this.#running?.statement.noteFields(fields),
    );
    before('dataRow', ({ fields }: { fields: unknown[] }) =>
      this.#running?.statement.noteRow(fields),
    );
    before('commandComplete', ({ text }: { text: string }) => this.#completed(text));
    before('errorMessage', (error: Pg.DatabaseError) => this.#failed(error));
    before('readyForQuery', ({ status }: { status: string }) => this.#ready(status));
    before('error', () => this.#lost());
    before('end', () => this.#lost());
    for (const event of ['readyForQuery', 'errorMessage'])
      connection.on(event, () => setScope(undefined));
    client.on('drain', () => (this.#calls = 0));
  }

  get #running(): Run | undefined {
    const batch = this.#batches[0];
    return batch?.runs[batch.at];
  }

  /** The app has called `query`. The client sends it once those before it are answered. */
  asked(owner: Scope | undefined): void {
    this.#owner = this.#calls++ === 0 || this.#owner === owner ? owner : undefined;
  }

  /** True if what `query` sends is held back, until `release` is called. */
  hold(query: QueryConfig): boolean {
    const client = this.client as { pipeline?: boolean; getTransactionStatus?(): string | null };
    const isKnown = this.#isStatusKnown || client.getTransactionStatus?.() === 'I';
    const isIdle = isKnown && this.#since === undefined && this.#batches.length === 0;
    return isIdle && !client.pipeline && !!this.database.catalog && !!this.reuse?.hold(query);
  }

  release(): void {
    const { catalog } = this.database;
    this.reuse?.release(this.#running, catalog && this.#settings?.keyIn(catalog));
  }

  query(text: string): void {
    const runs = [this.#start(text, undefined)];
    this.#batches.push({ runs, owner: this.#owner, isSimple: true, at: 0 });
  }

  parse({ name, text, types }: { name?: string; text: string; types?: unknown }): void {
    this.#texts.set(name || '', text);
    if (name) this.reuse?.notePrepared(name, types);
  }

  bind({ statement, values }: { statement?: string; values?: unknown[] } = {}): void {
    const { parsedStatements } = this.client.connection as { parsedStatements?: object };
    const name = statement || '';
    const text = this.#texts.get(name) ?? (Reflect.get(Object(parsedStatements), name) as unknown);
    this.#batch().runs.push(this.#start(text, values));
  }

  sync(): void {
    this.#batch();
    this.#unsynced = undefined;
  }

  #batch(): Batch {
    if (!this.#unsynced)
      this.#batches.push(
        (this.#unsynced = { runs: [], owner: this.#owner, isSimple: false, at: 0 }),
      );
    return this.#unsynced;
  }

  #start(given: unknown, values: unknown[] | undefined): Run {
    const text = typeof given === 'string' ? given : undefined;
    if (!this.database.catalog && MAY_CHANGE_PATH.test(text ?? '')) this.hasDefaultPath = false;
    if (this.connectedAt !== undefined && this.connectedAt <= this.login.defaultsChangedAt) {
      this.connectedAt = undefined;
      this.hasDefaultPath = false;
      this.#settings?.forget();
    }
    // In a pipeline, a statement that is not answered yet may have begun a transaction.
    let since = this.#since ?? this.#batches[0]?.runs[0]?.startedAt;
    if (this.#heldSince !== undefined && FETCHES.test(text ?? '')) since = this.#heldSince;
    return this.database.start(new PgStatement(text, values, this), this.#owner, since) as Run;
  }

  #completed(tag: string): void {
    const [batch, run] = [this.#batches[0], this.#running];
    if (!batch || !run) return;
    run.statement.noteTag(tag);
    if (tag === 'DECLARE CURSOR' && HOLDS_CURSOR.test(run.statement.text ?? ''))
      this.#heldSince ??= run.startedAt;
    if (!batch.isSimple) batch.at += 1;
    // A rollback to a savepoint has the same tag, and only the status that follows tells them apart.
    this.#isUndone = tag === 'ROLLBACK';
    if (tag !== 'COMMIT') return;
    // What else the batch holds counts now too, and again at its end.
    this.#addAll(batch);
    this.#transaction.commit();
  }

  #failed({ severity, code, where }: Pg.DatabaseError): void {
    const [batch, run] = [this.#batches[0], this.#running];
    // Severities are translated, so the codes of a shutdown and of a broken connection count too.
    if (severity === 'FATAL' || severity === 'PANIC' || /^(57P|08)/.test(code ?? '')) this.#lost();
    if (!batch) return;
    this.#isUndone = true;
    for (const each of batch.runs) each.end();
    // The server has refused its text or its names, and never began it.
    const neverRan = code?.startsWith('42') && !where && run?.statement.rowCount === undefined;
    if (neverRan) batch.runs.length = Math.min(batch.at, batch.runs.length);
    else if (this.#since === undefined && run?.statement.mayCommitWithin(this.database.catalog)) {
      // A procedure, or a change of the schema, may have committed a part of its work.
      this.#transaction.add(run);
      this.#transaction.commit();
    }
    setScope(batch.owner);
  }

  #ready(status: string): void {
    const batch = this.#batches.shift();
    if (batch === this.#unsynced) this.#unsynced = undefined;
    this.#isStatusKnown = true;
    if (batch) {
      const isSure = this.#since === undefined && status === 'I' && !this.#isUndone;
      for (const { statement } of batch.runs)
        this.#settings?.note(statement, isSure, this.database.catalog);
      this.#calls = Math.max(0, this.#calls - 1);
      for (const run of batch.runs) run.end();
      this.#addAll(batch);
    }
    if (status !== 'I') this.#since ??= batch?.runs[0]?.startedAt ?? 0;
    else {
      this.#since = undefined;
      if (this.#isUndone) this.#transaction.rollBack();
      else this.#transaction.commit();
    }
    this.#isUndone = false;
    setScope(batch?.owner);
  }

  #addAll({ runs }: Batch): void {
    for (const run of runs) this.#transaction.add(run);
  }

  /** With nothing under way, the server rolls back. */
  #lost(): void {
    const batches = this.#batches.splice(0);
    if (batches.length === 0) return this.#transaction.rollBack();
    for (const batch of batches) {
      for (const run of batch.runs) run.end();
      this.#addAll(batch);
    }
    const { processID } = this.client as unknown as { processID: number };
    this.#transaction.lose(() => this.login.hasEnded(processID));
  }
}

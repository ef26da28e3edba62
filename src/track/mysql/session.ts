import type { Database, Execution } from '../database.js';
import type { Scope } from '../scope.js';
import { Transaction } from '../transaction.js';
import type { MysqlCatalog } from './catalog.js';
import type { Command, Connection, Failure } from './internals.js';
import type { Login } from './login.js';
import { Reuse, type PlainRead } from './reuse.js';
import { SessionSettings } from './settings.js';
import { MysqlStatement } from './statement.js';

export type Run = Execution<MysqlCatalog> & { statement: MysqlStatement; isPrepared?: boolean };

/** Bits of the server's status. */
const IN_TRANSACTION = 1;
const AUTOCOMMIT = 2;
const NO_BACKSLASH_ESCAPES = 512;
/** A lock timeout, a full lock table and a deadlock, which may end the transaction. */
const MAY_ROLL_BACK = [1205, 1206, 1213];
const SYNTAX_ERROR = 1064;
/** A transaction with more different writes counts as changing everything, if it commits in parts. */
const MAX_UNCOMMITTED = 200;

/** One connection's statements, as they go to the server and are answered. */
export class Session {
  readonly reuse: Reuse | undefined;
  readonly settings: SessionSettings | undefined;
  readonly #transaction: Transaction<MysqlCatalog>;
  /** For writes that need no commit. */
  readonly #direct: Transaction<MysqlCatalog>;
  readonly #running = new Set<Run>();
  /** By template. They count again after a statement that may or may not have committed them. */
  readonly #uncommitted = new Map<string | undefined, Run>();
  #status: number;
  /** An error carries no status. */
  #isStatusKnown = true;
  /** When the transaction began, if one is open. */
  #since: number | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly database: Database<MysqlCatalog>,
    private readonly login: Login,
    /** Nothing has run on the connection yet. */
    isNew: boolean,
  ) {
    const { results } = database.host;
    this.reuse = results && new Reuse(connection, results);
    this.settings = results && new SessionSettings(connection, login, isNew);
    this.#transaction = new Transaction(database);
    this.#direct = new Transaction(database);
    this.#status =
      connection.serverStatus ?? connection._handshakePacket?.statusFlags ?? AUTOCOMMIT;
    if (this.#status & IN_TRANSACTION) this.#since = 0;
  }

  /** No statement has been sent and not answered. */
  get isIdle(): boolean {
    return this.#running.size === 0;
  }

  /** Or may be. Without autocommit, every statement is in one. */
  get isInTransaction(): boolean {
    return !this.#isStatusKnown || (this.#status & (IN_TRANSACTION | AUTOCOMMIT)) !== AUTOCOMMIT;
  }

  start({ statement: prepared, sql }: Command, owner: Scope | undefined): Run {
    const text = prepared?.query ?? sql;
    const statement = new MysqlStatement(text, !(this.#status & NO_BACKSLASH_ESCAPES));
    const run = this.database.start(statement, owner, this.#since) as Run;
    run.isPrepared = prepared !== undefined;
    this.#running.add(run);
    return run;
  }

  /** Undefined if it has to reach the server, as a stream does. */
  asPlainRead(run: Run, { statement: prepared, onResult }: Command): PlainRead | undefined {
    const { catalog, host } = this.database;
    if (!this.settings || !catalog || !onResult || this.connection.config.pipelining)
      return undefined;
    if (this.#running.size > 1 || this.isInTransaction) return undefined;
    const plan = run.statement.planIn(catalog);
    if (!plan?.isRepeatable || !host.results?.allows(plan.reads)) return undefined;
    const settings = this.settings.keyIn(catalog, prepared);
    if (settings === undefined) return undefined;
    // The stored answer carries the status of the connection that had it.
    return {
      key: `${this.#status & NO_BACKSLASH_ESCAPES} ${settings}`,
      shape: plan,
      execution: run,
    };
  }

  noteStatus(status: number): void {
    this.#status = status;
    this.#isStatusKnown = true;
  }

  /** The server has answered. `hasStatus` if it ended with an OK packet. */
  end(run: Run, error: Failure | undefined, hasStatus: boolean): void {
    if (!this.#running.delete(run)) return;
    run.end();
    const { serverStatus } = this.connection;
    if (!error && serverStatus !== undefined) this.noteStatus(serverStatus);
    const { statement } = run;
    this.settings?.note(statement, !error && !run.isPrepared, this.database.catalog);
    const { mayCommit } = statement;
    // The server undoes a statement that it refuses. Other errors, such as a kill, leave that open.
    const isUndone = !mayCommit && error !== undefined && isRefusal(error);
    if (MAY_ROLL_BACK.includes(error?.errno ?? 0) || (error && mayCommit))
      this.#isStatusKnown = false;
    if (!error && statement.rollsBack) this.#forget();
    else if (!isUndone) this.#add(run);

    const isOpen = hasStatus && !error ? this.#status & IN_TRANSACTION : this.isInTransaction;
    const neverRan = isUndone && error.errno === SYNTAX_ERROR;
    const needsNoCommit = statement.planIn(this.database.catalog)?.hasNonTransactional ?? true;
    if ((isOpen || isUndone) && needsNoCommit && !neverRan) {
      this.#direct.add(run);
      this.#direct.commit();
    }
    if (!isOpen) {
      this.#transaction.commit();
      this.#forget();
      this.#since = undefined;
      return;
    }
    this.#since ??= run.startedAt;
    if (mayCommit || (!this.#isStatusKnown && !isUndone)) {
      this.#transaction.commit();
      for (const each of this.#uncommitted.values()) this.#transaction.add(each);
    }
  }

  /** The app has stopped waiting for a statement that still runs, and that may commit at any time. */
  abandon(run: Run): void {
    if (!this.#running.has(run)) return;
    this.#direct.add(run);
    if (run.statement.mayCommit)
      for (const each of this.#uncommitted.values()) this.#direct.add(each);
    this.#direct.lose(() => Promise.resolve(!this.#running.has(run)));
  }

  /** The connection has ended or has been reset. With nothing under way, the server rolls back. */
  close(): void {
    for (const run of this.#running) {
      run.end();
      this.#transaction.add(run);
    }
    const { threadId } = this.connection;
    if (!this.isIdle) this.#transaction.lose(() => this.login.hasEnded(Number(threadId)));
    this.#running.clear();
    this.#forget();
  }

  #add(run: Run): void {
    this.#transaction.add(run);
    if (!this.isInTransaction || run.statement.changes(this.database.catalog).length === 0) return;
    if (this.#uncommitted.size < MAX_UNCOMMITTED)
      this.#uncommitted.set(run.statement.template, run);
    else if (!this.#uncommitted.has(undefined)) {
      const unknown = this.database.start(new MysqlStatement(undefined, true), undefined) as Run;
      unknown.end();
      this.#uncommitted.set(undefined, unknown);
    }
  }

  #forget(): void {
    this.#transaction.rollBack();
    this.#uncommitted.clear();
  }
}

/** Bad data, a broken constraint, a deadlock, bad syntax or access, or a SIGNAL. */
const isRefusal = (error: Failure) =>
  /^(2[123]|4[025])/.test((error as { sqlState?: string }).sqlState ?? '');

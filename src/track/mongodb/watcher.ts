import type { ClientSession, MongoClient } from 'mongodb';
import type { Execution, Host } from '../database.js';
import type { Scope } from '../scope.js';
import { Transaction } from '../transaction.js';
import type { MongoCatalog } from './catalog.js';
import { Command } from './command.js';
import { Deployment } from './deployment.js';
import { cursorKey, cursorOf, noteDocuments, noteOutcome } from './reply.js';
import { MongoStatement } from './statement.js';
import type { Fields } from './values.js';

/** Past this many, the oldest cursor is forgotten, and its next batch reads the whole database. */
const MAX_CURSORS = 1000;
const NO_SUCH_TRANSACTION = 251;

type Run = Execution<MongoCatalog>;

export type Session = ClientSession & {
  client: MongoClient;
  transaction: { isStarting: boolean };
  snapshotEnabled: boolean;
};

/** A command as it goes to a connection. */
export interface Sent {
  db: string;
  name: string;
  body: Fields;
  session: Session;
  owner: Scope | undefined;
  isAcknowledged: boolean;
}

/** Call once, before the app hears the outcome. */
export type Finish = (error: unknown, reply: unknown) => void;

/** A transaction, or a session that reads from one point in time. */
interface Snapshot {
  /** Zero if it began before the engine did. */
  since: number;
  writes: Run[];
}

interface Cursor {
  statements: MongoStatement[];
  since: number | undefined;
}

/** The server has finished with the command, or never got it. */
const isSettled = (error: unknown) =>
  !error || /^(MongoServerError|MongoWriteConcernError|BSON)/.test((error as Error).name);

function settle(writes: Run[], how: 'commit' | 'lose' | 'rollBack'): void {
  for (const database of new Set(writes.map(({ source }) => source))) {
    const transaction = new Transaction(database);
    for (const run of writes) if (run.source === database) transaction.add(run);
    transaction[how]();
  }
}

/** Follows commands to their replies, across the cursors and transactions that they belong to. */
export class Watcher {
  readonly #deployments = new Map<string, Deployment>();
  readonly #byClient = new WeakMap<MongoClient, Deployment>();
  readonly #snapshots = new WeakMap<object, Snapshot>();
  readonly #cursors = new Map<string, Cursor>();

  constructor(private readonly host: Host) {}

  start(sent: Sent): Finish | undefined {
    const { db, name, body, session, owner } = sent;
    if (name === 'abortTransaction') return undefined;
    const deployment = this.#deploymentOf(session.client);
    if (name === 'commitTransaction') return this.#commit(sent, deployment);

    const command = new Command(db, name, body, this.host.ignored);
    const key = name === 'getMore' ? cursorKey(body.getMore) : undefined;
    const cursor = key === undefined ? undefined : this.#cursors.get(key);
    const statements = command.isGlobal
      ? [...command.statements, ...this.#everything(name, deployment)]
      : (cursor?.statements ?? command.statements);
    const isInTransaction = session.inTransaction();
    const snapshot = this.#snapshotOf(session, isInTransaction);
    const isPast = (body.readConcern as Fields | undefined)?.atClusterTime !== undefined;
    const since = snapshot?.since ?? (isPast ? 0 : cursor?.since);

    const runs: Run[] = [];
    const writes: Run[] = [];
    for (const statement of statements) {
      const database = deployment.databaseOf(statement);
      // Mongoose asks for each of its collections at every start.
      if (name === 'create' && database.catalog?.special.has(statement.table ?? '')) continue;
      const run = database.start(statement, owner, since);
      runs.push(run);
      if (statement.changed.length > 0 && !cursor) writes.push(run);
    }
    if (isInTransaction) snapshot?.writes.push(...writes);

    return (error, reply) => {
      try {
        if (key !== undefined && error) this.#cursors.delete(key);
        if (!error && sent.isAcknowledged) {
          const from = command.isEndless ? undefined : (cursor ?? { since: runs[0]?.startedAt });
          this.#noteReply(command, key, { statements, since: from?.since }, reply);
        }
      } catch {
        // A reply only ever narrows what has been assumed.
      }
      for (const run of runs) run.end();
      if (writes.length === 0 || (name === 'create' && error && isSettled(error))) return;
      // In a transaction, this only tells the request that it has written.
      if (isInTransaction) settle(writes, 'rollBack');
      else settle(writes, sent.isAcknowledged && isSettled(error) ? 'commit' : 'lose');
    };
  }

  #noteReply(command: Command, key: string | undefined, cursor: Cursor, reply: unknown): void {
    const found = cursorOf(reply);
    if (!found) return noteOutcome(command, reply);
    if (key !== undefined) this.#cursors.delete(key);
    if (found.id === '0') return noteDocuments(command, reply);
    this.#cursors.set(found.id, found.isChangeStream ? { statements: [], since: 0 } : cursor);
    const [oldest] = this.#cursors.size > MAX_CURSORS ? this.#cursors.keys() : [];
    if (oldest !== undefined) this.#cursors.delete(oldest);
  }

  /** The writes are kept, since a commit may be sent again at any time. */
  #commit({ name, session, owner }: Sent, deployment: Deployment): Finish {
    const snapshot = this.#snapshots.get(session.transaction);
    const unseen = snapshot?.since ? [] : this.#everything(name, deployment);
    const runs = unseen.map((each) => deployment.databaseOf(each).start(each, owner));
    return (error) => {
      for (const run of runs) run.end();
      const isOver = !error || (error as { code?: unknown }).code === NO_SUCH_TRANSACTION;
      settle([...(snapshot?.writes ?? []), ...runs], isOver ? 'commit' : 'lose');
    };
  }

  #everything(name: string, deployment: Deployment): MongoStatement[] {
    return [...new Set([...deployment.names, deployment.client.options.dbName])].map((db) => {
      const statement = new MongoStatement(db, name, undefined);
      statement.read = statement.changed = 'all';
      return statement;
    });
  }

  #snapshotOf(session: Session, isInTransaction: boolean): Snapshot | undefined {
    if (!isInTransaction && !session.snapshotEnabled) return undefined;
    const key = isInTransaction ? session.transaction : session;
    let snapshot = this.#snapshots.get(key);
    if (!snapshot) {
      const isNew = isInTransaction
        ? session.transaction.isStarting
        : Reflect.get(session, 'snapshotTime') == null;
      this.#snapshots.set(key, (snapshot = { since: isNew ? performance.now() : 0, writes: [] }));
    }
    return snapshot;
  }

  #deploymentOf(client: MongoClient): Deployment {
    let deployment = this.#byClient.get(client);
    if (deployment) return deployment;
    const key = Deployment.keyOf(client);
    deployment = this.#deployments.get(key) ?? new Deployment(this.host, client);
    deployment.client = client;
    this.#deployments.set(key, deployment);
    this.#byClient.set(client, deployment);
    return deployment;
  }
}

import { quickId } from '../../config/ids.js';
import type { MysqlCatalog } from './catalog.js';
import type { Connection, Prepared } from './internals.js';
import type { Login } from './login.js';
import type { MysqlStatement } from './statement.js';
import { statementsOf } from './template.js';

const MAX_WAITING = 50;
const MAX_SETTINGS = 100;

/** These set nothing, unless a stored program that they run does. */
const NEUTRAL =
  /^[\s(]*(select|with|table|insert|replace|update|delete|truncate|do|begin(\s+work)?$|start\s+transaction|commit|rollback|savepoint|release|show|describe|desc|explain|(un)?lock|(create|alter|drop)(?!\s+(database|schema)\b))(\b|$)/i;
const ASSIGNMENT = String.raw`(session\s+|local\s+|@@(session\.|local\.)?|@)?\w+\s*=\s*(\?|\w+)`;
/** The same text has the same effect on every connection. */
const SETS = new RegExp(
  String.raw`^set\s+(names\s+(\?|\w+)(\s+collate\s+(\?|\w+))?|session\s+transaction\s[\w\s,]+|${ASSIGNMENT}(\s*,\s*${ASSIGNMENT})*)$`,
  'i',
);
/** Reads may then see what is never committed, or go by the last insert. */
const FORBIDS = /uncommitted|isolation\s*=\s*0|sql_auto_is_null/i;

/** What has been set on one connection, as part of a result's key. */
export class SessionSettings {
  /** Templates that ran while there was no catalog. */
  readonly #waiting = new Set<string>();
  /** The last text for each template, in their order. */
  readonly #set = new Map<string, string>();
  readonly #prepared = new WeakMap<Prepared, string>();
  #base: string;
  #key: string;
  #isShared: boolean;
  #isForbidden = false;
  #isLocked = false;
  /** `SET TRANSACTION` is used up by the next read, if that reaches the server. */
  #awaitsTransaction = false;

  constructor({ config }: Connection, login: Login, isNew: boolean) {
    // A stream of the app's own may lead to any server.
    this.#isShared = isNew && !config.stream;
    this.#key = this.#base = this.#isShared
      ? JSON.stringify([login.key, config.database, config.charsetNumber, config.clientFlags])
      : quickId();
  }

  /** Undefined if every read has to reach the server. */
  keyIn(catalog: MysqlCatalog, prepared: Prepared | undefined): string | undefined {
    for (const template of this.#waiting)
      if (catalog.plan(template)?.maySet ?? true) this.#forget();
    this.#waiting.clear();
    if (this.#isForbidden || this.#isLocked || this.#awaitsTransaction) return undefined;
    if (!prepared) return this.#key;
    const origin = this.#isShared ? this.#prepared.get(prepared) : prepared.id;
    return origin === undefined ? undefined : JSON.stringify([this.#key, origin, prepared.query]);
  }

  /** A prepared statement keeps the database and the SQL mode that it was prepared with. */
  notePrepared(prepared: Prepared): void {
    if (!this.#prepared.has(prepared)) this.#prepared.set(prepared, this.#key);
  }

  /** `isSure`: it succeeded, and its text has all its values. */
  note(statement: MysqlStatement, isSure: boolean, catalog: MysqlCatalog | undefined): void {
    const { template, text } = statement;
    const plan = statement.planIn(catalog);
    if (plan?.isRepeatable) return;
    if (template === undefined) return this.#forget();
    const parts = statementsOf(template);
    // The server may skip a versioned comment.
    const isPlain = isSure && parts.length === 1 && !/\/\*M?!/.test(text);
    for (const part of parts) this.#apply(part, text, isPlain);
    if (plan?.maySet) this.#forget();
    if (plan) return;
    if (this.#waiting.size < MAX_WAITING) this.#waiting.add(template);
    else this.#forget();
  }

  #apply(part: string, text: string, isPlain: boolean): void {
    if (/^(lock|flush)\b/i.test(part)) this.#isLocked = true;
    else if (/^unlock\s+table/i.test(part) && isPlain) this.#isLocked = false;
    else if (/^(begin|start)\b/i.test(part) && isPlain) this.#awaitsTransaction = false;
    this.#isForbidden ||= /^create\s+(or\s+replace\s+)?temporary\b/i.test(part);
    if (NEUTRAL.test(part)) return;
    const isForNext = /^set\s+transaction\b/i.test(part);
    this.#awaitsTransaction ||= isForNext || /^set\b.*@@t\w+_(isolation|read_only)/is.test(part);
    if (isForNext) return;
    this.#isForbidden ||= FORBIDS.test(text);
    const name = /^use\b/i.test(part) ? 'use' : SETS.test(part) ? part : undefined;
    if (!name || !isPlain || this.#set.size >= MAX_SETTINGS) return this.#forget();
    this.#set.delete(name);
    this.#set.set(name, text);
    this.#key = JSON.stringify([this.#base, ...this.#set.values()]);
  }

  /** Nobody knows what is set now, so its results serve this connection alone. */
  #forget(): void {
    this.#set.clear();
    this.#isShared = false;
    this.#key = this.#base = quickId();
  }
}

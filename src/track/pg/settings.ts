import { quickId } from '../../config/ids.js';
import type { PgCatalog } from './catalog.js';
import { MAY_MAKE_TEMPORARY } from './words.js';
import type { PgStatement } from './statement.js';

const MAX_WAITING = 50;
const MAX_SETTINGS = 100;

/** What has been set on one connection, as part of a result's key. */
export class SessionSettings {
  /** Statements that ran before the catalog was read, and whether each stood alone and succeeded. */
  readonly #waiting: [PgStatement, boolean][] = [];
  /** The last statement for each setting, in their order. */
  readonly #set = new Map<string, string>();
  #key: string;
  #base: string;
  #hasTemporary = false;

  constructor(login: string, isNew: boolean) {
    this.#key = this.#base = isNew ? login : quickId();
  }

  /** Undefined if a name may mean a temporary table. */
  keyIn(catalog: PgCatalog): string | undefined {
    for (const [statement, isSure] of this.#waiting.splice(0))
      this.#apply(statement, isSure, catalog);
    return this.#hasTemporary ? undefined : this.#key;
  }

  /** `isSure`: it succeeded, outside any transaction that could undo it. */
  note(statement: PgStatement, isSure: boolean, catalog: PgCatalog | undefined): void {
    if (catalog) {
      this.keyIn(catalog);
      this.#apply(statement, isSure, catalog);
    } else if (this.#waiting.length < MAX_WAITING) this.#waiting.push([statement, isSure]);
    else this.#assumeWorst(statement);
  }

  #apply(statement: PgStatement, isSure: boolean, catalog: PgCatalog): void {
    const effects = statement.planIn(catalog)?.onSession;
    this.#hasTemporary ||= effects?.makesTemporary === true;
    if (!effects || effects.isHidden) return this.#assumeWorst(statement);
    if (effects.settings.length === 0) return;
    if (!isSure || effects.hasTransaction || this.#set.size >= MAX_SETTINGS) return this.forget();
    for (const [name, text] of effects.settings) {
      this.#set.delete(name);
      this.#set.set(name, text);
    }
    this.#key = [this.#base, ...this.#set.values()].join('\0');
  }

  #assumeWorst({ text }: PgStatement): void {
    this.#hasTemporary ||= MAY_MAKE_TEMPORARY.test(text ?? '');
    this.forget();
  }

  /** Nobody knows what is set now, so its results serve this connection alone. */
  forget(): void {
    this.#set.clear();
    this.#key = this.#base = quickId();
  }
}

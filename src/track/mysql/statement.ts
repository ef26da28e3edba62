import { NOTHING, type Changes, type Reads, type Statement } from '../effects.js';
import type { MysqlCatalog } from './catalog.js';
import { INERT, type Plan } from './plan.js';
import { templateOf } from './template.js';

const LONGEST_SHOWN = 300;
const SEVERAL = /;\s*\S/;
const STAYS_IN_TRANSACTION =
  /^[\s(]*(select|with|insert|replace|update|delete|savepoint|release|rollback|show|use|do|set(?![^]*\b(autocommit|password|statement)\b))\b/i;
const ROLLS_BACK = /^\s*rollback\b(?!(\s+work)?\s+to\b)/i;
const SETS_UP = /^\s*(set\s[^(]*|show\s[^(]*|select\s+version\(\)[^(]*)$/i;

/** One run of a text of SQL, which may hold several statements. */
export class MysqlStatement implements Statement<MysqlCatalog> {
  /** Undefined for a text that is not understood. */
  readonly template: string | undefined;
  readonly text: string;
  #catalog: MysqlCatalog | undefined;
  #plan: Plan | undefined;

  constructor(text: unknown, hasEscapes: boolean) {
    this.text = typeof text === 'string' ? text : '';
    this.template = typeof text === 'string' ? templateOf(text, hasEscapes) : undefined;
  }

  /** It may commit what came before it, or a part of its own work, whatever the status after it. */
  get mayCommit(): boolean {
    return !this.#isOne(STAYS_IN_TRANSACTION);
  }

  get rollsBack(): boolean {
    return this.#isOne(ROLLS_BACK);
  }

  planIn(catalog: MysqlCatalog | undefined): Plan | undefined {
    if (catalog === this.#catalog || this.template === undefined) return this.#plan;
    this.#catalog = catalog;
    return (this.#plan = catalog?.plan(this.template));
  }

  reads(catalog: MysqlCatalog | undefined): Reads {
    return this.planIn(catalog)?.reads ?? (this.#isOne(INERT) ? NOTHING : 'all');
  }

  changes(catalog: MysqlCatalog | undefined): Changes {
    const plan = this.planIn(catalog);
    if (plan) return plan.changes;
    if (this.#isOne(INERT) || this.#isOne(SETS_UP)) return NOTHING;
    return /^\s*(create|alter|drop|rename)\b/i.test(this.template ?? '') ? 'schema' : 'all';
  }

  describe(): string {
    return this.template?.replace(/\s+/g, ' ').trim().slice(0, LONGEST_SHOWN) ?? 'a statement';
  }

  #isOne(kind: RegExp): boolean {
    return this.template !== undefined && kind.test(this.template) && !SEVERAL.test(this.template);
  }
}

import type { Changes, Reads, Statement } from '../effects.js';
import type { PgCatalog } from './catalog.js';
import type { Answer, Plan } from './plan.js';

/** Of a longer result, no primary keys are noted. */
const MAX_ROWS = 250;
/** Without a parser, this is all that is known to change nothing. */
const BEGINS_OR_ENDS = /^\s*(begin|start transaction|commit|rollback)\s*;?\s*$/i;
const MAY_CHANGE_SCHEMA = /(^|;|\*\/|\n)\s*(create|alter|drop)\s/i;

export interface SessionState {
  hasDefaultPath: boolean;
}

/** One run of a text of SQL, and what the server has answered to it. */
export class PgStatement implements Statement<PgCatalog>, Answer {
  readonly values: readonly unknown[];
  literals: readonly string[] = [];
  fields: readonly { name: string }[] | undefined;
  rows: unknown[][] | undefined = [];
  rowCount: number | undefined;
  #catalog: PgCatalog | undefined;
  #plan: Plan | undefined;
  #reads: Reads | undefined;

  constructor(
    readonly text: string | undefined,
    values: readonly unknown[] | undefined,
    private readonly session: SessionState,
  ) {
    // The app may fill its lists anew before their tags are worked out.
    this.values =
      values?.map((value) => (Array.isArray(value) ? [...(value as unknown[])] : value)) ?? [];
  }

  noteFields(fields: readonly { name: string }[]): void {
    this.fields = fields;
  }

  noteRow(row: unknown[]): void {
    if (this.rows && this.rows.push(row) > MAX_ROWS) this.rows = undefined;
  }

  noteTag(tag: string): void {
    this.rowCount = Number(tag.slice(tag.lastIndexOf(' ') + 1));
  }

  reads(catalog: PgCatalog | undefined): Reads {
    const plan = this.planIn(catalog);
    if (!plan) return this.#isInert ? [] : 'all';
    // A cursor's rows are still coming.
    return this.rowCount === undefined ? plan.reads(this) : (this.#reads ??= plan.reads(this));
  }

  changes(catalog: PgCatalog | undefined): Changes {
    const plan = this.planIn(catalog);
    if (!plan && MAY_CHANGE_SCHEMA.test(this.text ?? '')) return 'schema';
    if (!plan) return this.#isInert ? [] : 'all';
    if (plan.changesSession) this.session.hasDefaultPath = false;
    if (this.rows?.length && this.rowCount !== undefined) this.rows = plan.narrow(this);
    return plan.changes(this);
  }

  mayCommitWithin(catalog: PgCatalog | undefined): boolean {
    return this.planIn(catalog)?.mayCommitWithin ?? true;
  }

  describe(): string {
    return (this.text && this.#catalog?.withoutValues(this.text)) ?? 'a statement';
  }

  get #isInert(): boolean {
    return BEGINS_OR_ENDS.test(this.text ?? '');
  }

  planIn(catalog: PgCatalog | undefined): Plan | undefined {
    if (catalog === this.#catalog || this.text === undefined) return this.#plan;
    // The rows have been narrowed for another plan.
    if (this.#plan) this.rows = this.#reads = undefined;
    const found = catalog?.plan(this.text, this.session.hasDefaultPath);
    this.literals = found?.literals ?? [];
    this.#catalog = catalog;
    return (this.#plan = found?.plan);
  }
}

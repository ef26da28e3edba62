import type { Change, TableRead } from './effects.js';

/** The `ignore` option. Letter case does not matter. */
export class Ignored {
  readonly #names: Set<string>;

  constructor(names: readonly string[]) {
    const lower = names.map((name) => name.toLowerCase());
    this.#names = new Set(lower.flatMap((name) => [name, name.replace(/^public\./, '')]));
  }

  hasTable(table: string): boolean {
    return this.#names.size > 0 && this.#names.has(table.toLowerCase());
  }

  /** `column` may be a path into a document. */
  hasColumn(table: string, column: string): boolean {
    if (this.#names.size === 0) return false;
    let name = table.toLowerCase();
    return column.split('.').some((part) => this.#names.has((name += `.${part.toLowerCase()}`)));
  }

  /** True if a change that is ignored could alter what it read. */
  touches({ table, tested, returned }: TableRead): boolean {
    if (this.#names.size === 0) return false;
    if (this.hasTable(table)) return true;
    if (tested && returned)
      return [...tested, ...returned].some((name) => this.hasColumn(table, name));
    return [...this.#names].some((name) => name.startsWith(`${table.toLowerCase()}.`));
  }

  /** What is left of them. */
  filter(changes: readonly Change[]): readonly Change[] {
    if (this.#names.size === 0) return changes;
    return changes.flatMap((change) => {
      const { table, kind } = change;
      if (this.hasTable(table)) return [];
      if (kind !== 'update' || !change.columns) return change;
      const columns = change.columns.filter((column) => !this.hasColumn(table, column));
      return columns.length > 0 ? { ...change, columns } : [];
    });
  }
}

/** What `ignore` would have to list to cover them. */
export const namesOf = (changes: readonly Change[]): string[] => [
  ...new Set(
    changes.flatMap(({ table, kind, columns }) =>
      kind === 'update' && columns ? columns.map((column) => `${table}.${column}`) : table,
    ),
  ),
];

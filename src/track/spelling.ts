import { distance } from 'fastest-levenshtein';
import type { TrackSettings } from '../config/track.js';
import type { Problems } from '../events/problems.js';
import type { Catalog } from './effects.js';

/** A name in the options that no database has been seen to have. */
interface Unknown {
  option: string;
  given: string;
  /** As it is matched. */
  name: string;
  meant?: string | undefined;
}

const lettersOf = (name: string) => Array.from(name).sort().join('');
const withoutDigits = (name: string) => name.replace(/\d/g, '');

/** The nearest of `known` within `edits`, or with two letters swapped. `log_1` is no slip for `log_2`. */
function nearest(name: string, known: Iterable<string>, edits: number): string | undefined {
  let best: string | undefined;
  let least = Infinity;
  for (const candidate of known) {
    const lower = candidate.toLowerCase();
    const found = distance(name, lower);
    const isNear = found <= edits || (found === 2 && lettersOf(name) === lettersOf(lower));
    if (isNear && found < least && withoutDigits(name) !== withoutDigits(lower))
      [best, least] = [candidate, found];
  }
  return best;
}

/** True if the catalog has it, or else the name that was probably meant. */
function search(name: string, { tables }: Catalog): true | string | undefined {
  const names: string[] = [];
  let meant: string | undefined;
  for (const [table, columns] of tables()) {
    const lower = table.toLowerCase();
    if (name === lower) return true;
    names.push(table);
    if (!name.startsWith(`${lower}.`)) continue;
    const column = name.slice(lower.length + 1);
    if (!columns || columns.some((each) => each.toLowerCase() === column)) return true;
    const near = nearest(column, columns, Math.max(1, column.length / 3));
    if (near) meant = `${table}.${near}`;
  }
  const [table = '', ...rest] = name.split('.');
  const near = nearest(table, names, Math.max(1, table.length / 5));
  const isKnown = names.some((each) => each.toLowerCase() === table);
  return isKnown || !near ? meant : [near, ...rest].join('.');
}

/**
 * Reports slips in `ignore` and `reuse.tables`. A name that is like none in the schema is left alone,
 * since it may be made later, or belong to a database that this process has not used.
 */
export class Spelling {
  readonly #unknown: Set<Unknown>;
  readonly #listed: Set<string>;
  readonly #driversRead = new Set<string>();

  /** `drivers` is how many kinds of database the app has. */
  constructor(
    { ignore, reuse }: TrackSettings,
    private readonly drivers: number,
    private readonly problems: Problems,
  ) {
    const listed = (option: string, names: readonly string[], schema: RegExp) =>
      names.map((given) => ({ option, given, name: given.toLowerCase().replace(schema, '') }));
    const all = [
      ...listed('track.ignore', ignore, /^public\./),
      ...listed('track.reuse.tables', reuse?.tables ?? [], /^.*\./),
    ];
    this.#unknown = new Set(all);
    this.#listed = new Set(all.map(({ option, name }) => `${option} ${name}`));
  }

  /** Call with each catalog that is read. */
  check(driver: string, catalog: Catalog): void {
    this.#driversRead.add(driver);
    for (const unknown of this.#unknown) {
      const { option, given, name } = unknown;
      const topic = `${option} ${name}`;
      const found = search(name, catalog);
      if (found === true) {
        this.#unknown.delete(unknown);
        this.problems.resolve(topic);
        continue;
      }
      if (found && !this.#listed.has(`${option} ${found.toLowerCase()}`)) unknown.meant = found;
      if (!unknown.meant || this.#driversRead.size < this.drivers) continue;
      this.problems.raise(topic, {
        code: 'track',
        level: 'warning',
        message: `"${option}" lists "${given}", which is in no database that this process has used.`,
        cure: `Did you mean "${unknown.meant}"?`,
      });
    }
  }
}

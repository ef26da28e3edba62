// A difference is named by its JSON path, by its header, or as `:status`. Each has a row of its own
// in the tally, so that its name is sealed with the label.
import type { Differences } from '../events/events.js';
import type { Counted, Row, Tally } from './tally.js';
import type { Counts, ProofStats } from './types.js';

const STATUS = ':status';
/** Fewer comparisons are too few to say "always". */
const ALWAYS_FROM = 3;
/** Names that one process counts: for one route, and in all. */
const MAX_NAMES = 40;
const MAX_ROWS = 1000;

/** How many comparisons could have shown this difference. */
function chancesOf(name: string, read: (counter: string) => number): number {
  if (name === STATUS) return read('compared');
  return read(name.startsWith('$') ? 'comparedBodies' : 'comparedHeaders');
}

const isAlways = (count: number, chances: number) => chances >= ALWAYS_FROM && count >= chances;

/** Counts the comparisons of entries with live responses, and what differed in them. */
export class Comparisons {
  readonly #routes = new Map<string, Map<string, Row>>();
  #rows = 0;

  constructor(private readonly tally: Tally) {}

  /** Returns those of `found` that have differed in every comparison of this process on the route. */
  note(route: string, found: Differences | undefined, hadBody: boolean): string[] {
    const row = this.tally.row({ route });
    row.add('compared');
    if (!found?.status) row.add('comparedHeaders');
    if (!found?.status && hadBody) row.add('comparedBodies');
    if (!found) return [];
    row.add('mismatches');
    return (found.status ? [STATUS] : [...found.paths, ...found.headers]).filter((name) => {
      const named = this.#rowOf(route, name);
      named?.add('differed');
      const chances = chancesOf(name, (counter) => row.own(counter));
      return isAlways(named?.own('differed') ?? 0, chances);
    });
  }

  #rowOf(route: string, differs: string): Row | undefined {
    const rows = this.#routes.get(route) ?? new Map<string, Row>();
    if (!rows.has(differs) && rows.size < MAX_NAMES && this.#rows < MAX_ROWS) {
      this.#rows += 1;
      this.#routes.set(route, rows.set(differs, this.tally.newRow({ route, differs })));
    }
    return rows.get(differs);
  }
}

/** From all rows of one route. Undefined unless shadow mode or `verify` has been at work there. */
export function proofOf(route: Counts, rows: readonly Counted[]): ProofStats | undefined {
  const read = (counter: string) =>
    rows.reduce((sum, { counts }) => sum + (counts.get(counter) ?? 0), 0);
  const withheld = read('withheld');
  if (withheld + read('shadowMisses') === 0) return undefined;
  const answerable = withheld + route.hits + route.joins;

  const differed = new Map<string, number>();
  for (const { label, counts } of rows) {
    if (label.differs === undefined) continue;
    differed.set(label.differs, (differed.get(label.differs) ?? 0) + (counts.get('differed') ?? 0));
  }
  return {
    withheld,
    hitRate: answerable / Math.max(1, answerable + route.misses),
    savedMs: route.savedMs + Math.round(read('withheldMs')),
    extraRuns: route.prefetches - route.used + read('withheldUsed'),
    compared: read('compared'),
    mismatches: read('mismatches'),
    differences: [...differed]
      .sort(([a, one], [b, other]) => other - one || a.localeCompare(b))
      .slice(0, MAX_NAMES)
      .map(([name, count]) => ({ name, count, always: isAlways(count, chancesOf(name, read)) })),
  };
}

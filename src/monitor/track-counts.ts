// Each table of a route and each statement has a row in the tally, so that its name is sealed.
import type { Problems } from '../events/problems.js';
import type { Scope, Write } from '../track/scope.js';
import { isTracked, tableOf } from '../track/tags.js';
import { RecentDrops } from './recent-drops.js';
import type { Row, Tally } from './tally.js';

/** What one process counts. */
const MAX_ROUTES = 1000;
const MAX_TABLE_ROWS = 1000;
const MAX_STATEMENTS = 200;
const MAX_STATEMENT_LENGTH = 500;
const MAX_NAMES = 20;
/** More would crowd out other problems. */
const MAX_WARNINGS = 5;

/** Counts queries, which tables each route reads, and which writes drop entries. */
export class TrackCounts {
  readonly drops: RecentDrops;
  readonly #routes = new Map<string, Map<string, Row>>();
  readonly #statements = new Map<string, Row>();
  readonly #warned = new Set<string>();
  #tableRows = 0;
  #queries: Row | undefined;

  constructor(
    private readonly tally: Tally,
    private readonly problems: Problems,
    now: () => number,
  ) {
    this.drops = new RecentDrops(now);
  }

  queried(request: Scope | undefined): void {
    const row = (this.#queries ??= this.tally.row({}));
    if (!request) row.add('queriesUntraced');
    else row.add(request.isBackground ? 'queriesPrefetched' : 'queriesLive');
  }

  /** A response of `route` is about to be stored with these tags. */
  stored(route: string, tags: readonly string[]): void {
    let rows = this.#routes.get(route);
    if (!rows) {
      if (this.#routes.size >= MAX_ROUTES) return;
      this.#routes.set(route, (rows = new Map<string, Row>()));
      if (tags.length === 0) this.#warn(route);
    }
    this.tally.row({ route }).add('tracked');
    if (tags.length > 0 && this.#warned.delete(route)) this.problems.resolve(`no reads ${route}`);
    for (const table of new Set(tags.map(tableOf))) {
      if (table === undefined) continue;
      if (!rows.has(table) && this.#tableRows < MAX_TABLE_ROWS) {
        this.#tableRows += 1;
        rows.set(table, this.tally.newRow({ route, table }));
      }
      rows.get(table)?.add('read');
    }
  }

  /** A lookup has found that one of its late tags outdates an entry which was stored at `storedAt`. */
  outdated(tags: readonly string[], storedAt: number): void {
    if (!tags.some(isTracked)) return;
    const write = this.drops.find(tags, storedAt);
    ((write && this.#rowOf(write)) ?? this.tally.row({})).add('outdated');
  }

  #rowOf({ statement: text, names }: Write): Row | undefined {
    const isLong = text.length > MAX_STATEMENT_LENGTH;
    const statement = isLong ? `${text.slice(0, MAX_STATEMENT_LENGTH)}…` : text;
    const label = { statement, names: names.length > MAX_NAMES ? [] : names };
    const key = JSON.stringify(label);
    if (!this.#statements.has(key) && this.#statements.size < MAX_STATEMENTS)
      this.#statements.set(key, this.tally.newRow(label));
    return this.#statements.get(key);
  }

  #warn(route: string): void {
    if (this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(route);
    this.problems.raise(`no reads ${route}`, {
      code: 'no-tracked-read',
      level: 'warning',
      route,
      message: `${route} stores entries without any tracked read, so "track" never drops them.`,
      cure: 'If it reads a database, give "track" the copy of the driver that it uses. Changes to data from memory or from another service show only after the lifetime, unless you tag them.',
    });
  }
}

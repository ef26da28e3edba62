import { ignoreLine } from '../track/writing-routes.js';
import type { Counted } from './tally.js';
import type { DroppingWrite, Stats, TrackedRoute } from './types.js';

const MAX_ROUTES = 200;
const MAX_TABLES = 50;
const MAX_WRITES = 20;

/** These match names in lower case, without underscores. */
const SESSION_TABLE = /(^|\.)(user|express|http|web)?sessions?(\.|$)/;
const LAST_SEEN = /\.last(seen|active|activity|login|signin|visit|access|used|request)\w*$/;
const COUNTER = /\.(num|total)?(view|hit|visit|click|impression|download|login)(s|s?count(er)?)$/;
/** ORMs set it along with any other column. */
const TIMESTAMP = /\.(updated|modified)(at|on)$/;

/** Only for bookkeeping. To ignore any other write would be to serve stale data. */
function adviceOn(names: string[], ignored: readonly string[]): Partial<DroppingWrite> {
  const plain = names.map((name) => name.toLowerCase().replaceAll('_', ''));
  const own = plain.filter((name) => !TIMESTAMP.test(name));
  const isBookkeeping = (name: string) =>
    [SESSION_TABLE, LAST_SEEN, COUNTER].some((pattern) => pattern.test(name));
  if (own.length === 0 || !own.every(isBookkeeping)) return {};
  const added = names.filter((name) => !ignored.includes(name));
  if (added.length === 0) return {};
  return {
    ignore: {
      line: ignoreLine([...ignored, ...added]),
      caveat: `Use it only if no response must show a change to ${added.join(', ')} at once: it will then show only after an entry’s lifetime.`,
    },
  };
}

/** Nothing until some process with `track` has stored an entry. `ignored` is this process's option. */
export function summariseTrack(
  rows: Iterable<Counted>,
  ignored: readonly string[] = [],
): Pick<Stats, 'track'> {
  const routes = new Map<string, TrackedRoute>();
  const writes = new Map<string, { names: Set<string>; dropped: number }>();
  let droppedByOthers = 0;
  for (const { label, counts } of rows) {
    const { route, table, statement, names = [] } = label;
    const dropped = counts.get('outdated') ?? 0;
    if (statement === undefined) droppedByOthers += dropped;
    else {
      const before = writes.get(statement);
      writes.set(statement, {
        names: new Set([...(before?.names ?? []), ...names]),
        dropped: dropped + (before?.dropped ?? 0),
      });
    }
    if (route === undefined || (table === undefined && !counts.has('tracked'))) continue;
    const sum = routes.get(route) ?? { route, entries: 0, tables: [] };
    routes.set(route, sum);
    sum.entries += counts.get('tracked') ?? 0;
    if (table !== undefined) sum.tables.push({ table, entries: counts.get('read') ?? 0 });
  }
  if (routes.size + writes.size + droppedByOthers === 0) return {};

  for (const { tables } of routes.values())
    tables
      .sort((a, b) => b.entries - a.entries || a.table.localeCompare(b.table))
      .splice(MAX_TABLES);
  const worst = [...writes].sort(([, a], [, b]) => b.dropped - a.dropped);
  for (const [, { dropped }] of worst.splice(MAX_WRITES)) droppedByOthers += dropped;
  return {
    track: {
      routes: [...routes.values()].sort((a, b) => b.entries - a.entries).slice(0, MAX_ROUTES),
      writes: worst.map(([statement, { names, dropped }]) => ({
        statement,
        dropped,
        ...adviceOn([...names], ignored),
      })),
      droppedByOthers,
    },
  };
}

const sumOf = (rows: readonly Counted[], counter: string) =>
  Math.round(rows.reduce((total, { counts }) => total + (counts.get(counter) ?? 0), 0));

export function summariseQueries(rows: readonly Counted[]): Pick<Stats, 'queries'> {
  const sum = (name: string) => sumOf(rows, `queries${name}`);
  const queries = {
    live: sum('Live'),
    prefetched: sum('Prefetched'),
    untraced: sum('Untraced'),
    saved: sum('Saved'),
    withheld: sum('Withheld'),
  };
  return queries.live + queries.prefetched + sumOf(rows, 'reuseQueried') > 0 ? { queries } : {};
}

export function summariseReuse(rows: readonly Counted[]): Pick<Stats, 'reuse'> {
  const sum = (name: string) => sumOf(rows, `reuse${name}`);
  const reuse = {
    reused: sum('Reused'),
    savedMs: sum('SavedMs'),
    queried: sum('Queried'),
    compared: sum('Compared'),
    withheldMs: sum('WithheldMs'),
    mismatches: sum('Mismatches'),
  };
  return reuse.queried > 0 ? { reuse } : {};
}

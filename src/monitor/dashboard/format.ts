import type { Counts, Stats } from '../types.js';
import { markup, type Markup } from './html.js';

const whole = new Intl.NumberFormat('en-US', { maximumFractionDigits: 0 });
const tenths = new Intl.NumberFormat('en-US', { maximumFractionDigits: 1 });
const LONGEST_NAME = 160;

export const number = (value: number): string => whole.format(value);

export const plural = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

/** The largest unit of which there are enough to read well. */
export function unitOf(ms: number): { name: string; ms: number } {
  if (ms >= 7_200_000) return { name: 'h', ms: 3_600_000 };
  if (ms >= 120_000) return { name: 'min', ms: 60_000 };
  return ms >= 1_000 ? { name: 's', ms: 1_000 } : { name: 'ms', ms: 1 };
}

export function duration(ms: number, unit = unitOf(ms)): string {
  const value = ms / unit.ms;
  return `${(value < 100 && unit.ms > 1 ? tenths : whole).format(value)} ${unit.name}`;
}

/** Two times to be compared: in one unit, unless they are far apart. */
export function durations(a: number, b: number): [string, string] {
  const less = Math.min(a, b);
  const unit = Math.max(a, b) < 10 * less ? unitOf(less) : undefined;
  return [duration(a, unit), duration(b, unit)];
}

export function bytes(size: number): string {
  if (size < 1e3) return `${number(size)} B`;
  const [unit, name] = size < 1e6 ? [1e3, 'kB'] : size < 1e9 ? [1e6, 'MB'] : [1e9, 'GB'];
  return `${tenths.format(size / unit)} ${name}`;
}

export function ago(ms: number): string {
  if (ms < 1_000) return 'just now';
  const unit = unitOf(ms);
  return `${number(Math.floor(ms / unit.ms))} ${unit.name} ago`;
}

/** 0% and 100% are kept for none and all. */
export function percent(share: number | undefined): string {
  if (share === undefined) return '–';
  const rounded = Math.round(share * 100);
  return `${share > 0 && share < 1 ? Math.min(99, Math.max(1, rounded)) : rounded}%`;
}

export const shareOf = (part: number, all: number): number | undefined =>
  all > 0 ? part / all : undefined;

/** Equal to `waiting`, which a command cannot count on: its app may have an older forefetch. */
export const waitingOf = ({ prefetches, used, unused }: Counts): number =>
  Math.max(0, prefetches - used - unused);

/** What became of the prefetches that ran. The three add up to them. */
export const outcomes = (counts: Counts): string =>
  `${number(counts.used)} used, ${number(waitingOf(counts))} waiting, ${number(counts.unused)} wasted`;

/**
 * Prefetches that wait count neither way. A use is known at once and a waste only when its entry
 * runs out, so while most still wait, any rate would flatter.
 */
export function hitRate(counts: Counts): number | undefined {
  const decided = counts.used + counts.unused;
  return waitingOf(counts) > decided ? undefined : shareOf(counts.used, decided);
}

/** Requests to targets: those that an entry answered, those that it could have, and all. */
export function requestsOf({ totals, routes }: Stats) {
  const served = totals.hits + totals.joins;
  const withheld = routes.reduce((sum, { proof }) => sum + (proof?.withheld ?? 0), 0);
  return { served, withheld, asked: served + withheld + totals.misses };
}

/** A very long name loses its middle, since names tend to differ at the end. */
export function name(text: string): Markup {
  const signs = [...text];
  if (signs.length <= LONGEST_NAME) return markup`<bdi>${text}</bdi>`;
  const short = [...signs.slice(0, LONGEST_NAME - 40), '…', ...signs.slice(-30)].join('');
  return markup`<bdi title="${text}">${short}</bdi>`;
}

/** Such as `/orders/:id`, `POST /search` or `/graphql Order`. An operation may go by any method. */
export function requestName(
  path: string,
  { method = 'GET', operation }: { method?: string; operation?: string | undefined },
): string {
  if (operation !== undefined) return `${path} ${operation}`;
  return method === 'GET' ? path : `${method} ${path}`;
}

/** A list with its first few in view, and the rest a click away. `id` keeps it open across a refresh. */
export function folded<Item>(
  id: string,
  items: Item[],
  shown: number,
  list: (some: Item[]) => Markup,
): Markup {
  const rest = items.slice(shown);
  return markup`${list(items.slice(0, shown))}${
    rest.length > 0 &&
    markup`<details id="${id}"><summary id="${id}-toggle">${number(rest.length)} more</summary>${list(rest)}</details>`
  }`;
}

export const badge = (text: string, tone: 'plain' | 'warning' | 'error' = 'plain'): Markup =>
  markup`<span class="badge ${tone}">${text}</span>`;

/** The limit and the budget, in words. A command's app may have an older forefetch, without them. */
export function capacityOf({ limit, budget }: Partial<Stats>): [name: string, text: string][] {
  const dropped = (count: number) => (count > 0 ? ` (${number(count)} dropped)` : '');
  if (!limit || !budget || limit.concurrency === 0) return [];
  const now = `${number(limit.current)} of ${number(limit.concurrency)} at once`;
  const used = budget.used === null ? 'lifted' : `${percent(budget.used)} used`;
  return [
    ['Limit', now + dropped(limit.dropped)],
    ['Budget', used + dropped(budget.dropped)],
  ];
}

// Learns which routes clients poll, so that the first repeats of the next client are left alone too.
import { hashOf } from './hash.js';
import type { Step } from './history.js';
import { isPolled } from './visit-features.js';
import { BAR, freshness } from './row.js';
import type { Vote, Table } from './table.js';

// These rows have votes and no items, so a process that does not know them never reads them.
const POLLED = hashOf('polled');
const REPEATED = hashOf('repeated');
/** An entry of this age is new enough for any poll. */
const FRESH_MS = 1000;

/** The path without the segments that hold a digit: the same for the status of any job. */
export const withoutIds = (url: string): string =>
  url
    .replace(/\?.*/s, '')
    .split('/')
    .map((segment) => (/\d/.test(segment) ? '' : segment))
    .join('/');

/** Counts the last step of a visit, if it repeats a URL. */
export function countRepeat(table: Table, visit: readonly Step[], vote: Vote): void {
  const step = visit.at(-1);
  if (step?.method !== 'GET') return;
  const own = visit.filter(({ id }) => id === step.id);
  if (own.length < 2) return;
  const route = withoutIds(step.url);
  const key = hashOf(route, POLLED);
  const looping = own.length >= 3 && visit.slice(-3).every(({ id }) => id === step.id);
  // Once for each visit, as its repeat was.
  if (own.length === 3 && (looping || isPolled(own))) table.vote(key, vote, 1);
  // Only a route that has been polled is worth a second row.
  else if (own.length === 2 && table.get(key)) table.vote(hashOf(route, REPEATED), vote, 1);
}

/** True if most of those who asked twice for such a URL went on to poll it. */
function isUsuallyPolled(table: Table, url: string, day: number): boolean {
  const route = withoutIds(url);
  const votesOf = (seed: number) => {
    const row = table.get(hashOf(route, seed));
    return row ? row.votes * freshness(row, day) : 0;
  };
  const polled = votesOf(POLLED);
  return polled >= BAR && polled > 0.6 * votesOf(REPEATED);
}

/** The longer of the last two waits for a URL, each from the request before it. */
function usualDelay(visit: readonly Step[], own: readonly Step[]): number {
  const delays = own
    .slice(-2)
    .map((step) => step.at - (visit[visit.indexOf(step) - 1]?.at ?? -Infinity));
  return own.length < 2 ? Infinity : Math.max(...delays);
}

/**
 * True if a prefetch after the visit's last request would answer a poll with old news. `own` are
 * the visit's requests for the URL, and `delay` is how long it last took to follow this request.
 * What is sent just behind another request is still fresh when it is asked for.
 */
export function spoilsPoll(
  { table, visit, day }: { table: Table; visit: readonly Step[]; day: number },
  own: readonly Step[],
  delay = usualDelay(visit, own),
): boolean {
  const [last, now] = [own.at(-1), visit.at(-1)];
  if (!last || !now) return false;
  if (last !== now && delay <= Math.max(FRESH_MS, (now.at - last.at) / 4)) return false;
  return isPolled(own) || isUsuallyPolled(table, last.url, day);
}

// What one user's own requests say about them.
import type { Step } from './history.js';
import { findItem } from './row.js';
import { neighbourOf } from './series.js';
import type { Table } from './table.js';

/** How this visit has gone: each is a share of its requests. */
export interface VisitFeatures {
  reloads: number;
  returns: number;
  /** Those that were the next in the series of the one before. */
  counting: number;
  /** Those that other users made at the same point. */
  usual: number;
}

export function visitFeaturesOf(table: Table, visit: readonly Step[]): VisitFeatures {
  const visitFeatures = { reloads: 0, returns: 0, counting: 0, usual: 0 };
  const share = 1 / (visit.length + 1);
  const seen = new Set<number>();
  let before: Step | undefined;
  for (const step of visit) {
    if (step.id === before?.id) visitFeatures.reloads += share;
    else if (seen.has(step.id)) visitFeatures.returns += share;
    if (before && step.url === neighbourOf(before.url, 1)) visitFeatures.counting += share;
    if (before && (findItem(table.get(before.id), step.id)?.lead ?? 0) > 1)
      visitFeatures.usual += share;
    seen.add(step.id);
    before = step;
  }
  return visitFeatures;
}

/** How quickly this user moves on. */
export interface Pace {
  /** The share of their gaps that an entry would have outlasted, the latest counting most. */
  timely: number;
  /** From -1 to 1, how short their gaps are beside `ttl`: on the whole, and the last one. */
  mean: number;
  last: number;
}

export function paceOf(visit: readonly Step[], ttl: number): Pace {
  let [timely, sum, total, last] = [0, 0, 0, 0];
  for (let at = 1; at < visit.length; at++) {
    const gap = (visit[at] as Step).at - (visit[at - 1] as Step).at;
    last = Math.tanh(Math.log(ttl / (gap + 1)) / 2);
    timely = 0.85 * timely + Number(gap <= ttl);
    sum = 0.85 * sum + last;
    total = 0.85 * total + 1;
  }
  return { timely: (timely + 1) / (total + 2), mean: sum / (total + 1), last };
}

/** True if a timer seems to make these requests. A poll wants what is new by the time it asks. */
export function isPolled(requests: readonly Step[]): boolean {
  const [first, second, third] = requests.slice(-3);
  if (!first || !second || !third) return false;
  const gap = third.at - second.at;
  return gap >= 900 && Math.abs(second.at - first.at - gap) <= gap / 20;
}

// What one user's own requests say about them.
import { visitStart, type Step } from './history.js';
import { findItem } from './row.js';
import type { Table } from './table.js';

/** How this visit has gone: each is a share of its requests. */
export interface VisitFeatures {
  reloads: number;
  returns: number;
  /** Those that were the `successorOf` the one before. */
  counting: number;
  /** Those that other users made at the same point. */
  usual: number;
}

/**
 * The next of a numbered series, as `/ch-10.html` is after `/ch-09.html`. A number that is a whole
 * segment or value is left to the rules, which know ids from page numbers.
 */
export function successorOf(url: string): string | undefined {
  const found = /(?<!\d)(\d{1,6})(\D*)$/.exec(url);
  if (!found?.[1] || url.includes('?')) return undefined;
  const [before, after = ''] = [url.slice(0, found.index), found[2]];
  if (/[\da-f]{8}/i.test(url) || (before.endsWith('/') && /^(\/|$)/.test(after))) return undefined;
  return before + String(Number(found[1]) + 1).padStart(found[1].length, '0') + after;
}

export function visitFeaturesOf(table: Table, visit: readonly Step[]): VisitFeatures {
  const visitFeatures = { reloads: 0, returns: 0, counting: 0, usual: 0 };
  const share = 1 / (visit.length + 1);
  const seen = new Set<number>();
  let before: Step | undefined;
  for (const step of visit) {
    if (step.id === before?.id) visitFeatures.reloads += share;
    else if (seen.has(step.id)) visitFeatures.returns += share;
    if (before && step.url === successorOf(before.url)) visitFeatures.counting += share;
    if (before && (findItem(table.get(before.id), step.id)?.lead ?? 0) > 1)
      visitFeatures.usual += share;
    seen.add(step.id);
    before = step;
  }
  return visitFeatures;
}

/** After the user's earlier requests for this URL, the share of times that each URL came next. */
export function habitsOf(steps: readonly Step[], index: number): Map<number, number> {
  const habits = new Map<number, number>();
  let total = 1;
  let weight = 1;
  for (let at = index - 1; at >= 0; at--) {
    if (steps[at]?.id !== steps[index]?.id) continue;
    const next = steps[at + 1] as Step;
    if (visitStart(steps, at + 1) <= at) habits.set(next.id, (habits.get(next.id) ?? 0) + weight);
    total += weight;
    weight *= 0.8;
  }
  for (const [id, sum] of habits) habits.set(id, sum / total);
  return habits;
}

/** True if a timer seems to make these requests. A poll wants what is new by the time it asks. */
export function isPolled(requests: readonly Step[]): boolean {
  const [first, second, third] = requests.slice(-3);
  if (!first || !second || !third) return false;
  const gap = third.at - second.at;
  return gap >= 900 && Math.abs(second.at - first.at - gap) <= gap / 20;
}

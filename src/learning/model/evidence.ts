// Gathers the URLs that could come next, and what speaks for each.
import { hashOf } from './hash.js';
import { visitStart, type Kind, type Step } from './history.js';
import { pairKey, shapeKey, type RuleText } from './learn.js';
import { habitsOf, isPolled, visitFeaturesOf, successorOf } from './visit-features.js';
import { isUsuallyPolled } from './polls.js';
import { follow } from './recipes.js';
import { findItem, freshness, type Item, type Row } from './row.js';
import type { Table } from './table.js';
import type { Values } from './values.js';

/** The length of a candidate's evidence. The stored sums depend on it and on its order. */
export const SIGNS = 24;
const MAX_CANDIDATES = 12;
/** How many earlier requests of the visit still have a say. */
const EARLIER = 4;
/** The pair of last URLs outweighs the last URL alone once it has more votes than this. */
const BACK_OFF = 3;

export interface Candidate {
  id: number;
  url: string;
  kind: Kind;
  /** The first is the best single estimate of its chance. */
  evidence: number[];
}

/** What has followed only once is one user's word, and moves nobody else's prediction. */
function backed(row: Row | undefined, id: number): Item | undefined {
  const item = findItem(row, id);
  return item && item.count > 1 ? item : undefined;
}

/** One vote is added against, so that a single sighting is not a certainty. */
const shareOf = (row: Row | undefined, count: number | undefined, day: number) =>
  row && count ? Math.min(1, count / (row.votes + 1 / freshness(row, day))) : 0;

/** What is known just after one request. */
export class Outlook {
  readonly #step: Step;
  readonly #visit: Step[];
  readonly #row: Row | undefined;
  readonly #pair: Row | undefined;
  readonly #earlier: (Row | undefined)[];
  readonly #habits: Map<number, number>;
  readonly #visitFeatures;
  readonly #ruled = new Map<number, number>();
  /** A URL gets here by passing the bar, by being the user's own, or by being made from their own. */
  readonly #found = new Map<number, { url: string | undefined; promise: number }>();
  readonly #successor: string | undefined;

  constructor(
    private readonly table: Table,
    steps: readonly Step[],
    index: number,
    values: Values | undefined,
    private readonly day: number,
  ) {
    const step = (this.#step = steps[index] as Step);
    const visit = (this.#visit = steps.slice(visitStart(steps, index), index + 1));
    this.#row = table.get(step.id);
    this.#pair = table.get(pairKey(visit.at(-2), step));
    this.#earlier = visit.slice(-1 - EARLIER, -1).map(({ id }) => table.get(id));
    this.#habits = habitsOf(steps, index);
    this.#visitFeatures = visitFeaturesOf(table, visit);
    this.#successor = step.method === 'GET' ? successorOf(step.url) : undefined;

    this.#noteItems(this.#row, 1);
    this.#noteItems(this.#pair, 0.5);
    for (const row of this.#earlier) this.#noteItems(row, 1 / EARLIER);
    for (const [at, own] of steps.entries()) {
      const recency = visit.includes(own) ? 0.25 / (index + 1 - at) : 0;
      const promise = recency + (this.#habits.get(own.id) ?? 0);
      if (own.method === 'GET' && promise > 0) this.#note(own.id, promise, own.url);
    }
    if (this.#successor) this.#note(hashOf(this.#successor), 0.5, this.#successor);
    this.#noteRules(values);
    for (const { id } of steps.slice(index + 1)) this.#found.delete(id);
  }

  /** The most promising of those that are `wanted`. */
  candidates(wanted: (id: number, url: string) => boolean): Candidate[] {
    const best: Candidate[] = [];
    for (const [id, found] of [...this.#found].sort(([, a], [, b]) => b.promise - a.promise)) {
      const url = found.url ?? this.table.get(id)?.text;
      if (!url || !wanted(id, url)) continue;
      const own = this.#visit.filter((step) => step.id === id);
      if (isPolled(own) || (own.length > 0 && isUsuallyPolled(this.table, url, this.day))) continue;
      const kind = id === this.#step.id ? 'same' : own.length > 0 ? 'seen' : 'new';
      const evidence = this.#evidenceFor(id, url, own);
      // Repeating what was just served takes a reason: that others, or this user, ask twice.
      if (
        kind === 'same' &&
        evidence[0] === 0 &&
        own.length === 1 &&
        this.#visitFeatures.reloads === 0
      )
        continue;
      best.push({ id, url, kind, evidence });
      if (best.length === MAX_CANDIDATES) break;
    }
    return best;
  }

  #note(id: number, promise: number, url?: string): void {
    const known = this.#found.get(id);
    this.#found.set(id, { url: url ?? known?.url, promise: promise + (known?.promise ?? 0) });
  }

  #noteItems(row: Row | undefined, weight: number): void {
    for (const { id, count } of row?.items ?? [])
      this.#note(id, weight * shareOf(row, count, this.day));
  }

  #noteRules(values: Values | undefined): void {
    const { shape } = this.#step;
    const rules = this.table.get(shapeKey(this.#step) ?? 0);
    for (const { text, count } of rules?.items ?? []) {
      const url = text && shape && follow((JSON.parse(text) as RuleText)[2], shape, values);
      if (!url) continue;
      const id = hashOf(url);
      const share = Math.max(this.#ruled.get(id) ?? 0, shareOf(rules, count, this.day));
      this.#ruled.set(id, share);
      this.#note(id, share, url);
    }
  }

  #evidenceFor(id: number, url: string, own: readonly Step[]): number[] {
    const { day } = this;
    const [row, pair, visit] = [this.#row, this.#pair, this.#visit];
    const { reloads, returns, counting, usual } = this.#visitFeatures;
    const after = (context: Row | undefined, next = id) =>
      shareOf(context, backed(context, next)?.count, day);
    const item = backed(row, id);
    const fresh = row ? freshness(row, day) : 0;
    const [votes, count] = [fresh * (row?.votes ?? 0), fresh * (item?.count ?? 0)];
    const left = fresh * (row?.items.reduce((sum, { lead }) => sum + lead, 0) ?? 0);

    const later = after(row);
    // The pair's newest vote is this request's own, and says nothing yet.
    const pairVotes = Math.max(0, (pair?.votes ?? 0) - 1);
    const paired = Math.min(pairVotes, backed(pair, id)?.count ?? 0);
    const blended = (paired + BACK_OFF * later) / (pairVotes + BACK_OFF);
    const ifStaying = Math.min(1, count / (left + 2));
    const before =
      this.#earlier.reduce((sum, one) => sum + after(one), 0) / (this.#earlier.length || 1);
    const rule = this.#ruled.get(id) ?? 0;
    const habit = this.#habits.get(id) ?? 0;
    const depth = (visit.length - 1) / (visit.length + 2);
    const last = own.at(-1);
    const next = url === this.#successor;
    return [
      Math.max(blended, rule, habit),
      // Everyone's behaviour after this URL, read in several ways.
      blended,
      blended * blended,
      later,
      shareOf(row, item?.lead, day),
      ifStaying,
      blended / Math.sqrt(votes + 1),
      after(this.table.get(id), this.#step.id),
      // After the URLs before it.
      before,
      Math.sqrt(before * later),
      // How far this user follows the others.
      blended * depth,
      ifStaying * depth,
      blended * usual,
      blended * (reloads + returns),
      visit.length === 1 ? blended : 0,
      rule,
      next ? 0.5 : 0,
      next ? counting : 0,
      // Their own behaviour.
      habit,
      last ? 0.5 / (visit.length - visit.indexOf(last)) : 0,
      last ? 0.5 - 0.5 / own.length : 0,
      last === this.#step ? reloads : last ? returns : 0,
      depth / 2,
      0.25,
    ];
  }
}

// Learns whether what follows a request comes before its entry would expire. These rows hold, for
// each successor, how often it came and how often in time. Only the ratio is read, so it does no
// harm that some processes count into the other rows alone.
import { sortOf } from './folders.js';
import { hashOf, pairOf } from './hash.js';
import type { Step } from './history.js';
import { URL_REACH } from './learn.js';
import { findItem, type Row } from './row.js';
import type { Table, Vote } from './table.js';

/** The item that stands for whichever request came next. */
const ANY = 0;
const SORT_QUOTA = 3;

/** The share that came in time, which starts from `prior` and holds it as firmly as two votes. */
function inTime(row: Row | undefined, id: number, prior: number): number {
  const item = findItem(row, id);
  return ((item?.lead ?? 0) + 2 * prior) / ((item?.count ?? 0) + 2);
}

/** The chances of coming in time after one request. */
export interface Timeliness {
  /** Of the next request, after this sort of page and after this very one. */
  sort: number;
  next: number;
  of(id: number): number;
}

export class Timing {
  readonly #seed: number;

  constructor(
    private readonly table: Table,
    readonly ttl: number,
  ) {
    this.#seed = hashOf(`timing ${ttl}`);
  }

  /** Counts the last step of a visit. */
  count(visit: readonly Step[], vote: Vote): void {
    const to = visit.at(-1) as Step;
    for (const [back, from] of visit
      .slice(-1 - URL_REACH, -1)
      .reverse()
      .entries()) {
      const timely = to.at - from.at <= this.ttl;
      if (back === 0) this.#countNext(this.#sortKey(from), timely, vote, SORT_QUOTA);
      // As with pairs, a URL that is seen only once gets no second row.
      if (from.asUrl !== undefined && from.asPair !== undefined) {
        const key = pairOf(this.#seed, from.id);
        if (back === 0) this.#countNext(key, timely, vote, Infinity);
        if (to.method === 'GET') this.table.credit(key, to.id, timely, vote.day);
      }
      if (from.id === to.id) break;
    }
  }

  after(step: Step): Timeliness {
    const row = this.table.get(pairOf(this.#seed, step.id));
    const sort = inTime(this.table.get(this.#sortKey(step)), ANY, 0.9);
    const next = inTime(row, ANY, sort);
    return { sort, next, of: (id) => inTime(row, id, next * next) };
  }

  #sortKey({ url }: Step): number {
    return hashOf(sortOf(url), this.#seed);
  }

  #countNext(key: number, timely: boolean, vote: Vote, quota: number): void {
    if (this.table.vote(key, vote, quota)) this.table.credit(key, ANY, timely, vote.day);
  }
}

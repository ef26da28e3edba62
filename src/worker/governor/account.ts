import type { GovernorSettings } from '../../config/settings.js';
import type { Row } from '../../monitor/tally.js';

/** While throttled, one prefetch in this many runs. */
const PROBE_EVERY = 25;
/** Fewer could be luck. */
const USES_TO_RECOVER = 4;
const GRAIN_MS = 100;
const REFRESHED = ['settled', 'used', 'savedMs', 'handlerMs', 'usedMs'];

interface Mark {
  settled: number;
  used: number;
}

/** How one source of prefetches has fared lately. Without settings it is measured, never throttled. */
export class Account {
  throttled = false;
  /** The chance that its next prefetch is used. */
  share: number;
  /** How many have been let through. */
  admitted = 0;
  /** How many `share` rests on. */
  judged = 0;
  #asked = 0;
  /** The mean of the chances that the model gave those that ran. */
  #claimed: number | undefined;
  /** The number of prefetches that settle at each time. */
  readonly #unsettled = new Map<number, number>();
  // The window reaches back to the older mark, so it spans one to two steps.
  #older: Mark = { settled: 0, used: 0 };
  #newer = this.#older;

  constructor(
    readonly row: Row,
    readonly settings: GovernorSettings | null,
  ) {
    this.share = this.#prior;
  }

  admits(): boolean {
    if (!this.throttled) return true;
    // At random: every 25th would always be the same one of a list that fans out in fives.
    this.#asked += 1 / PROBE_EVERY;
    if (Math.random() >= this.#asked) return false;
    this.#asked -= 1;
    return true;
  }

  /** The model's chance, corrected by how its predictions have fared here; or else the share. */
  chanceOf(predicted: number | undefined): number {
    if (predicted === undefined) return this.share;
    const [used, expected] = [this.share * this.judged, (this.#claimed ?? 0) * this.judged];
    return this.#claimed === undefined
      ? predicted
      : Math.min(1, (predicted * (used + 2)) / (expected + 2));
  }

  expect(due: number, predicted: number | undefined): void {
    if (predicted !== undefined)
      this.#claimed = 0.9 * (this.#claimed ?? predicted) + 0.1 * predicted;
    const at = Math.ceil(due / GRAIN_MS) * GRAIN_MS;
    this.#unsettled.set(at, (this.#unsettled.get(at) ?? 0) + 1);
  }

  /** Counts the prefetches that have had their time. True if none is left. */
  settle(now: number): boolean {
    for (const counter of REFRESHED) this.row.add(counter, 0);
    for (const [at, count] of this.#unsettled) {
      if (at > now) continue;
      this.row.add('settled', count);
      this.#unsettled.delete(at);
    }
    return this.#unsettled.size === 0;
  }

  /** Gives the figures that decided, if this throttles the source or lets it recover. */
  judge(): { share: number; prefetches: number } | undefined {
    const mark = { settled: this.row.total('settled'), used: this.row.total('used') };
    // Totals fall only when the ledger was lost.
    if (mark.settled < this.#newer.settled || mark.used < this.#newer.used)
      this.#older = this.#newer = mark;
    const used = mark.used - this.#older.used;
    const prefetches = Math.max(used, mark.settled - this.#older.settled);
    this.share = (used + 2 * this.#prior) / (prefetches + 2);
    this.judged = prefetches;

    if (this.#turns(used, prefetches)) {
      this.throttled = !this.throttled;
      this.#older = this.#newer = mark;
      return { share: used / prefetches, prefetches };
    }
    if (mark.settled - this.#newer.settled >= this.#step)
      [this.#older, this.#newer] = [this.#newer, mark];
    return undefined;
  }

  /** People choose from the top of a list. */
  get #prior(): number {
    return 1 / (2 + (this.row.label.item ?? 0));
  }

  get #step(): number {
    const { threshold = 0.1, sample = 200 } = this.settings ?? {};
    return this.throttled ? Math.max(10, 1 / threshold) : sample;
  }

  #turns(used: number, prefetches: number): boolean {
    if (!this.settings) return false;
    const { threshold, sample } = this.settings;
    if (!this.throttled) return prefetches >= sample && used < threshold * prefetches;
    // Well above the threshold, so that a source near it does not flap.
    const needed = Math.min(1.5 * threshold, (1 + threshold) / 2);
    return used >= USES_TO_RECOVER && used >= needed * prefetches;
  }
}

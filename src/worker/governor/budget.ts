// The budget for waste. All processes add to one row: web processes what clients' requests take and
// which prefetches are used, and workers what prefetches cost. Its totals are read over a minute.
import type { Events, PrefetchEvent, Served } from '../../events/events.js';
import type { Row } from '../../monitor/tally.js';

const WINDOW_MS = 60_000;
const MARK_EVERY_MS = 1000;
const FREE_PREFETCHES = 50;
/** Once this much of the budget is used, the least likely prefetches begin to be dropped. */
const THRIFTY_FROM = 0.4;
const GRAIN_MS = 100;

/** The waste of clients who are over their share is kept apart, so that others do not pay for it. */
const COUNTERS = ['clientMs', 'unused', 'unusedMs', 'excess', 'excessMs'] as const;
type Totals = Record<(typeof COUNTERS)[number], number>;

export interface Spending {
  handlerMs: number;
  overShare: boolean | undefined;
}

export class Budget {
  readonly #marks: { at: number; totals: Totals }[] = [];
  /** By the time that they are due: the parts of prefetches that were expected to be used. */
  readonly #trusted = new Map<number, [Spending, number][]>();

  constructor(
    private readonly share: number,
    private readonly row: Row,
    private readonly now: () => number,
  ) {}

  /** Takes each use off the waste. `covers` tells whether a rule's prefetches were put on it. */
  countUses(events: Events, covers: (rule: string) => boolean): void {
    const used = ({ rule, first, handlerMs, overShare }: PrefetchEvent & Served) =>
      first && rule !== undefined && covers(rule) && this.#add({ handlerMs, overShare }, -1);
    events.on('withheld', used);
    for (const name of ['hit', 'joined'] as const) {
      events.on(name, (event) => {
        // A cached value's time is saved within a request, which would have taken it too.
        this.row.add('clientMs', event.savedMs);
        used(event);
      });
    }
  }

  /** The share of the budget that is used, by all or by those within their share. */
  used(byAll = true): number {
    const count = this.#lately('unused') + (byAll ? this.#lately('excess') : 0);
    if (count <= FREE_PREFETCHES) return 0;
    const wastedMs = this.#lately('unusedMs') + (byAll ? this.#lately('excessMs') : 0);
    const allowedMs = this.share * this.#lately('clientMs');
    return Math.max(0, (wastedMs * (1 - FREE_PREFETCHES / count)) / Math.max(allowedMs, 1));
  }

  /**
   * What a prefetch saves and what it may waste both grow with its time, so only its chance decides.
   * From a chance of 1 / (1 + budget) on, the uses earn the budget that the others spend.
   */
  affords(chance: number, overShare = false): boolean {
    const thrift = (this.used(overShare) - THRIFTY_FROM) / (1 - THRIFTY_FROM);
    return chance >= Math.min(1, thrift) / (1 + this.share);
  }

  /** Books the waste that is expected now, and the rest when it is `due`. A use takes both back. */
  spend(spending: Spending, chance: number, due: number): void {
    this.#add(spending, 1 - chance);
    const at = Math.ceil(due / GRAIN_MS) * GRAIN_MS;
    const waiting = this.#trusted.get(at) ?? [];
    this.#trusted.set(at, waiting);
    waiting.push([spending, chance]);
  }

  /** Call before the tally is flushed. */
  settle(): void {
    for (const counter of COUNTERS) this.row.add(counter, 0);
    for (const [at, waiting] of this.#trusted) {
      if (at > this.now()) continue;
      for (const [spending, chance] of waiting) this.#add(spending, chance);
      this.#trusted.delete(at);
    }
  }

  /** Call after it. */
  mark(): void {
    const [at, marks] = [this.now(), this.#marks];
    const last = marks.at(-1);
    if (!this.row.totals.has('unused') || at - (last?.at ?? -Infinity) < MARK_EVERY_MS) return;
    // Totals fall only when the ledger was lost.
    if (last && this.row.total('clientMs') < last.totals.clientMs) marks.length = 0;
    // What this process counted before its first look is recent too.
    const own = (counter: string) => (last ? 0 : (this.row.sent.get(counter) ?? 0));
    const totals = COUNTERS.map((counter) => [counter, this.row.total(counter) - own(counter)]);
    marks.push({ at, totals: Object.fromEntries(totals) as Totals });
    while ((marks[1]?.at ?? Infinity) <= at - WINDOW_MS) marks.shift();
  }

  #lately(counter: keyof Totals): number {
    const [oldest] = this.#marks;
    const shared = oldest ? this.row.total(counter) - oldest.totals[counter] : 0;
    return shared + (this.row.pending.get(counter) ?? 0);
  }

  #add({ handlerMs, overShare }: Spending, part: number): void {
    this.row.add(overShare ? 'excess' : 'unused', part);
    this.row.add(overShare ? 'excessMs' : 'unusedMs', part * handlerMs);
  }
}

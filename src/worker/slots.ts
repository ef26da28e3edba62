import type { ClientLoad } from './limit/client-load.js';
import { Limiter } from './limit/limiter.js';

/** The most that wait while the worker looks for something better. */
const MAX_PASSED_OVER = 1000;
/** How long the best worth that was seen sets the standard. */
const STANDARD_MS = 2000;
/** While a prefetch waits, its client may well ask, or go elsewhere. */
const HALF_LIFE_MS = 500;

interface Waiter {
  /** Infinity if a client waits for it, which puts it outside the limit. */
  worth: number;
  /** Orders them by what they are worth now. */
  rank: number;
  expiresAt: number;
  start(counts: boolean): void;
}

/** Caps the prefetches that run at once. The waiter that is worth the most goes first. */
export class Slots {
  readonly limiter: Limiter;
  /** Those that count against the limit. `size` bounds the clients' own too. */
  running = 0;
  #taken = 0;
  #waiters: Waiter[] = [];
  #standard = { worth: 0, until: 0 };
  #givingUp = false;

  constructor(
    public size: number,
    clients: ClientLoad,
    private readonly now: () => number,
    private readonly onRoom: () => void,
  ) {
    this.limiter = new Limiter(this, clients);
  }

  get waiting(): number {
    return this.#waiters.length;
  }

  /** Running and waiting. */
  get load(): number {
    return this.#taken + this.#waiters.length;
  }

  /** True if the next job may well hold something better than all that wait, or than few can run. */
  get wantsBetter(): boolean {
    const { length } = this.#waiters;
    if (length === 0 || length >= MAX_PASSED_OVER) return false;
    if (this.limiter.isGivingWay && this.#taken < this.size) return true;
    if (this.now() > this.#standard.until) return false;
    return this.#waiters.every(({ worth }) => worth < this.#standard.worth / 2);
  }

  /** `work` is also started, with no slot, once it is too late. It calls `joined` if a client joins it. */
  async run<T>(
    worth: number,
    expiresAt: number,
    work: (joined: () => void) => Promise<T>,
  ): Promise<T> {
    const now = this.now();
    if (worth < Infinity && (worth >= this.#standard.worth || now > this.#standard.until)) {
      this.#standard = { worth, until: now + STANDARD_MS };
    }
    this.limiter.start();
    // Not at once, so that the targets of one job compete for the free slots too.
    queueMicrotask(() => this.fill());
    const rank = Math.log2(worth) + now / HALF_LIFE_MS;
    let counts = await new Promise<boolean>((start) =>
      this.#waiters.push({ worth, rank, expiresAt, start }),
    );
    const leaveLimit = () => {
      if (counts) this.running -= 1;
      counts = false;
      this.fill();
    };
    try {
      return await work(leaveLimit);
    } finally {
      this.#taken -= 1;
      leaveLimit();
      this.onRoom();
    }
  }

  /** Treats all that wait, now or later, as too late. */
  giveUp(): void {
    this.#givingUp = true;
    this.fill();
  }

  fill(): void {
    if (this.#waiters.length === 0) return;
    const now = this.#givingUp ? Infinity : this.now();
    if (this.#waiters.some(({ expiresAt }) => expiresAt <= now)) {
      for (const late of this.#waiters) if (late.expiresAt <= now) this.#start(late, false);
      this.#waiters = this.#waiters.filter(({ expiresAt }) => expiresAt > now);
    }
    while (this.#taken < this.size && this.#waiters.length > 0) {
      const best = this.#waiters.reduce((a, b) => (b.rank >= a.rank ? b : a));
      const counts = best.worth < Infinity;
      if (counts && this.running >= this.limiter.room) return;
      this.#waiters.splice(this.#waiters.indexOf(best), 1);
      this.#start(best, counts);
    }
  }

  #start(waiter: Waiter, counts: boolean): void {
    this.#taken += 1;
    if (counts) this.running += 1;
    waiter.start(counts);
  }
}

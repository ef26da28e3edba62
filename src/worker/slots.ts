/** The most that wait while the worker looks for something better. */
const MAX_PASSED_OVER = 1000;
/** How long the best worth that was seen sets the standard. */
const STANDARD_MS = 2000;

interface Waiter {
  worth: number;
  expiresAt: number;
  start(): void;
}

/** Caps the prefetches that run at once. The most valuable waiter goes first, then the newest. */
export class Slots {
  #taken = 0;
  readonly #waiters: Waiter[] = [];
  #standard = { worth: 0, until: 0 };

  constructor(
    public size: number,
    private readonly now: () => number,
    private readonly onRoom: () => void,
  ) {}

  /** Running and waiting. */
  get load(): number {
    return this.#taken + this.#waiters.length;
  }

  /** True if all that wait are worth much less than what the next job may well hold. */
  get wantsBetter(): boolean {
    const { length } = this.#waiters;
    if (length === 0 || length >= MAX_PASSED_OVER || this.now() > this.#standard.until)
      return false;
    return this.#waiters.every(({ worth }) => worth < this.#standard.worth / 2);
  }

  async run<T>(worth: number, expiresAt: number, work: () => Promise<T>): Promise<T> {
    const now = this.now();
    if (worth < Infinity && (worth >= this.#standard.worth || now > this.#standard.until)) {
      this.#standard = { worth, until: now + STANDARD_MS };
    }
    // Not at once, so that the targets of one job compete for the free slots too.
    queueMicrotask(() => this.#fill());
    await new Promise<void>((start) => this.#waiters.push({ worth, expiresAt, start }));
    try {
      return await work();
    } finally {
      this.#taken -= 1;
      this.#fill();
      this.onRoom();
    }
  }

  #fill(): void {
    while (this.#taken < this.size && this.#waiters.length > 0) {
      const now = this.now();
      let best = 0;
      let bestWorth = -1;
      this.#waiters.forEach(({ worth, expiresAt }, index) => {
        // One that is too late gives its slot straight back.
        const rank = expiresAt <= now ? Infinity : worth;
        if (rank < bestWorth) return;
        best = index;
        bestWorth = rank;
      });
      this.#taken += 1;
      this.#waiters.splice(best, 1)[0]?.start();
    }
  }
}

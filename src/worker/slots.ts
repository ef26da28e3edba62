interface Waiter {
  worth: number;
  start(): void;
}

/** Caps the prefetches that run at once. The most valuable waiter goes first, then the newest. */
export class Slots {
  #taken = 0;
  readonly #waiters: Waiter[] = [];

  constructor(
    public size: number,
    private readonly onRoom: () => void,
  ) {}

  /** Running and waiting. */
  get load(): number {
    return this.#taken + this.#waiters.length;
  }

  async run<T>(worth: number, work: () => Promise<T>): Promise<T> {
    if (this.#taken < this.size) this.#taken += 1;
    else await new Promise<void>((start) => this.#waiters.push({ worth, start }));
    try {
      return await work();
    } finally {
      this.#handOver();
    }
  }

  #handOver(): void {
    let best: Waiter | undefined;
    for (const waiter of this.#waiters) if (!best || waiter.worth >= best.worth) best = waiter;
    if (best) {
      this.#waiters.splice(this.#waiters.lastIndexOf(best), 1);
      best.start();
    } else this.#taken -= 1;
    this.onRoom();
  }
}

import { setTimeout as sleep } from 'node:timers/promises';

const SAMPLE_MS = 20;
const MAX_LAG_MS = 40;

/** Watches how late timers fire, so that prefetching can give way to users' own requests. */
export class Lag {
  #smoothed = 0;
  #last = performance.now();
  readonly #timer = setInterval(() => {
    const now = performance.now();
    // Capped, so that one long stall, such as start-up, does not count as lasting load.
    const late = Math.min(now - this.#last - SAMPLE_MS, 2 * MAX_LAG_MS);
    this.#smoothed += (late - this.#smoothed) * 0.3;
    this.#last = now;
  }, SAMPLE_MS).unref();

  get high(): boolean {
    return this.#smoothed > MAX_LAG_MS;
  }

  /** Resolves when the lag is low, or `giveUp` says so. */
  async calm(giveUp: () => boolean): Promise<void> {
    while (this.high && !giveUp()) await sleep(SAMPLE_MS);
  }

  close(): void {
    clearInterval(this.#timer);
    this.#smoothed = 0;
  }
}

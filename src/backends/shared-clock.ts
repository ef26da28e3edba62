import { steadyNow } from './memory/expiring-lru.js';

/** The most that two clocks are taken to drift apart, as a share of the time passed. */
const DRIFT = 0.0001;

/** The bounds of one reading, which differ if the clock was read to the millisecond. */
export type TimeReading = [earliest: number, latest: number];

/**
 * A server's time, read without a round trip, so that machines with different clocks agree on which
 * of two events came first. Each sample bounds the offset; the tightest lower bound is kept.
 */
export class SharedClock {
  #offset = 0;
  #sampledAt: number | undefined;
  #latest = 0;

  readonly now = (): number => {
    const now = steadyNow() + this.#offset;
    // Small corrections must not reorder this process's own events; a clock that was set has to.
    if (now > this.#latest || now < this.#latest - 1000) this.#latest = now;
    else this.#latest += 0.001;
    return this.#latest;
  };

  /** Takes in a reading that has just come, and was asked for at `sentAt` on the steady clock. */
  observe(sentAt: number, [earliest, latest]: TimeReading): void {
    const receivedAt = steadyNow();
    const [least, most] = [earliest - receivedAt, latest - sentAt];
    const kept = this.#offset - (receivedAt - (this.#sampledAt ?? -Infinity)) * DRIFT;
    this.#offset = kept > most ? least : Math.max(least, kept);
    this.#sampledAt = receivedAt;
  }
}

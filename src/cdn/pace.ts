/** Calls that may be made without a pause, as at Cloudflare. */
const BURST = 25;

/** A token bucket. Without a rate it never asks for a pause. */
export class Pace {
  readonly #interval: number;
  #fullAt = 0;

  constructor(callsPerMinute = Infinity) {
    this.#interval = 60_000 / callsPerMinute;
  }

  /** Milliseconds until the next call may be made. */
  wait(): number {
    return Math.max(0, this.#fullAt - (BURST - 1) * this.#interval - performance.now());
  }

  spend(): void {
    this.#fullAt = Math.max(this.#fullAt, performance.now()) + this.#interval;
  }
}

import { finishesWithin } from '../config/timing.js';

/**
 * As shares of `storeTimeout`. They add up to less than 1, so a stall that outlasts one process's
 * invalidation has made a pulse late in every other process before that write is answered.
 */
const PULSE_EVERY = 1 / 3;
const LATE_AFTER = 0.55;
/** A pulse that a busy event loop held back has that much less time, but no less than this. */
const LEAST_PATIENCE = 0.1;
/** A distant store is always slow, so a pulse is late only at this multiple of the quickest. */
const LATE_FACTOR = 1.5;
/** How fast the quickest pulse is forgotten, for each that is slower. */
const FORGETTING = 1.05;

/**
 * Notices stalls of the store, also in a process that asks it nothing. A writer gives up waiting
 * during a stall, and the store may then answer a lookup before it takes that invalidation.
 */
export class StallWatch {
  #trustedFrom = 0;
  #quickest = 0;
  #timer: NodeJS.Timeout | undefined;
  #stopped = false;

  constructor(
    private readonly pulse: () => Promise<unknown>,
    private readonly timeout: number,
    private readonly holdOffMs: number,
  ) {
    this.#schedule();
  }

  /** The store has stalled, and other processes' invalidations may still be on their way to it. */
  get suspect(): boolean {
    return performance.now() < this.#trustedFrom;
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #schedule(): void {
    if (this.#stopped) return;
    const pause = this.timeout * PULSE_EVERY;
    const dueAt = performance.now() + pause;
    this.#timer = setTimeout(() => void this.#check(dueAt), pause).unref();
  }

  async #check(dueAt: number): Promise<void> {
    const sentAt = performance.now();
    const patience = Math.max(
      this.timeout * LATE_AFTER - (sentAt - dueAt),
      this.timeout * LEAST_PATIENCE,
      this.#quickest * LATE_FACTOR,
    );
    // A pulse that fails is the breaker's business.
    const ended = this.pulse().then(
      (reached) => reached !== false && this.#noteAnswer(performance.now() - sentAt),
      () => undefined,
    );
    if (!(await finishesWithin(Math.min(patience, this.timeout), ended))) {
      this.#trustedFrom = Infinity;
      await ended;
      this.#trustedFrom = performance.now() + this.holdOffMs;
    }
    this.#schedule();
  }

  #noteAnswer(ms: number): void {
    this.#quickest = Math.min(ms, (this.#quickest || ms) * FORGETTING);
  }
}

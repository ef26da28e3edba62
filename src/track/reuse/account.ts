/** Over about this many results, and never by fewer than half of that. */
const WINDOW = 40;
const PAUSE_MS = 10_000;
const SMOOTHING = 0.2;
/** A check may take this much longer than its query, since it still spares the database. */
const SLACK_MS = 1;

/** Whether reuse pays for the statements of one shape. */
export class Account {
  #queryMs: number | undefined;
  #used = 0;
  #dropped = 0;
  #pausedUntil = 0;

  /** Writes have lately dropped its results more often than they were used. */
  get isPaused(): boolean {
    return this.#pausedUntil > 0 && performance.now() < this.#pausedUntil;
  }

  isQuickerThan(checkMs: number): boolean {
    return this.#queryMs !== undefined && this.#queryMs + SLACK_MS < checkMs;
  }

  queried(ms: number): void {
    this.#queryMs = (this.#queryMs ?? ms) + SMOOTHING * (ms - (this.#queryMs ?? ms));
  }

  used(): void {
    this.#used += 1;
    this.#review();
  }

  dropped(): void {
    this.#dropped += 1;
    this.#review();
  }

  #review(): void {
    if (this.#dropped >= WINDOW / 2 && this.#dropped > this.#used) {
      this.#pausedUntil = performance.now() + PAUSE_MS;
      this.#used = this.#dropped = 0;
    } else if (this.#used + this.#dropped > 2 * WINDOW) {
      this.#used /= 2;
      this.#dropped /= 2;
    }
  }
}

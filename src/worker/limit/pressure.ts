const VOTE_SHARE = 0.12;
/** Without votes there is no load. */
const HALF_LIFE_MS = 500;

/** The share of recent runs that took longer than usual. */
export class Pressure {
  #share = 0;
  #at = 0;

  get share(): number {
    const silence = Math.max(0, performance.now() - this.#at - HALF_LIFE_MS);
    return this.#share * 0.5 ** (silence / HALF_LIFE_MS);
  }

  /** Of `votes`, `slow` were so. */
  add(slow: number, votes: number): void {
    if (votes <= 0) return;
    const before = this.share;
    this.#share = before + (1 - (1 - VOTE_SHARE) ** votes) * (slow / votes - before);
    this.#at = performance.now();
  }
}

/** The share is taken over about this long, or over this many votes if they come more slowly. */
const WINDOW_MS = 400;
const FEWEST_VOTES = 8;
/** Without votes there is no load. */
const HALF_LIFE_MS = 500;

/** The share of recent runs that took longer than usual. */
export class Pressure {
  #share = 0;
  #votes = 0;
  #at = 0;

  get share(): number {
    const silence = Math.max(0, performance.now() - this.#at - HALF_LIFE_MS);
    return this.#share * 0.5 ** (silence / HALF_LIFE_MS);
  }

  /** Of `votes`, `slow` were so. */
  add(slow: number, votes: number): void {
    if (votes <= 0) return;
    const [before, now] = [this.share, performance.now()];
    this.#votes = this.#votes * Math.exp((this.#at - now) / WINDOW_MS) + votes;
    const kept = (1 - 1 / Math.max(FEWEST_VOTES, this.#votes)) ** votes;
    this.#share = kept * before + (1 - kept) * (slow / votes);
    this.#at = now;
  }
}

import { growingLru } from '../config/lru.js';

/** A token bucket for each of the most recent users. */
export class RateLimit {
  readonly #buckets = growingLru<{ tokens: number; at: number }>(20_000);

  constructor(
    private readonly perSecond: number,
    private readonly burst: number,
  ) {}

  allows(user: string): boolean {
    const now = performance.now();
    let bucket = this.#buckets.get(user);
    if (!bucket) this.#buckets.set(user, (bucket = { tokens: this.burst, at: now }));
    const earned = ((now - bucket.at) / 1000) * this.perSecond;
    bucket.tokens = Math.min(this.burst, bucket.tokens + earned);
    bucket.at = now;
    if (bucket.tokens < 1) return false;
    bucket.tokens -= 1;
    return true;
  }
}

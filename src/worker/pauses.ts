import { growingLru } from '../config/lru.js';

const FAILURES_TO_PAUSE = 10;
/** One client's failures count this often against a route, and so never pause it for the others. */
const VOTES_OF_A_CLIENT = 3;
const FIRST_PAUSE_MS = 1000;
const LONGEST_PAUSE_MS = 30_000;

interface Streak {
  failures: number;
  pauseMs: number;
  probeAt: number;
}

/**
 * Pauses a route whose prefetches keep failing, for one client or for all, and lets one through now
 * and then as a probe.
 */
export class Pauses {
  readonly #streaks = growingLru<Streak>(20_000);

  /** A URL of the client's own choice may say nothing of the route, so it leaves its probe to others. */
  allows(route: string, client: string, ownChoice: boolean): boolean {
    if (this.#streaks.size === 0) return true;
    return this.#allows(`${route} ${client}`, true) && this.#allows(route, !ownChoice);
  }

  succeeded(route: string, client: string): void {
    if (this.#streaks.size === 0) return;
    this.#streaks.delete(route);
    this.#streaks.delete(`${route} ${client}`);
  }

  /** Says what this failure pauses. `ownChoice`: the client named the URL, so may be at fault. */
  failed(route: string, client: string, ownChoice: boolean): 'route' | 'client' | undefined {
    const own = this.#count(`${route} ${client}`);
    if (own === FAILURES_TO_PAUSE) return 'client';
    if (ownChoice || own > VOTES_OF_A_CLIENT) return undefined;
    return this.#count(route) === FAILURES_TO_PAUSE ? 'route' : undefined;
  }

  #allows(key: string, isProbe: boolean): boolean {
    const streak = this.#streaks.get(key);
    if (!streak || streak.failures < FAILURES_TO_PAUSE) return true;
    const now = performance.now();
    if (now < streak.probeAt) return false;
    if (!isProbe) return true;
    streak.pauseMs = Math.min(2 * streak.pauseMs, LONGEST_PAUSE_MS);
    streak.probeAt = now + streak.pauseMs;
    return true;
  }

  #count(key: string): number {
    const streak = this.#streaks.get(key) ?? { failures: 0, pauseMs: FIRST_PAUSE_MS, probeAt: 0 };
    this.#streaks.set(key, streak);
    if (++streak.failures === FAILURES_TO_PAUSE)
      streak.probeAt = performance.now() + streak.pauseMs;
    return streak.failures;
  }
}

// Tells waiting from slowness by nature. A handler's own time does not depend on how many others
// were running when it began, and its wait for a pool does. So a route's usual time is taken from
// the runs that began with the fewest beside them.
import { LRUCache } from 'lru-cache';

const SAMPLES = 32;
const SAMPLES_TO_JUDGE = 6;
/** A sample counts as twice as crowded after this long, so that a lasting change becomes the usual. */
const DOUBLING_MS = 30_000;
const TOLERANCE = 1.1;
const JITTER_MS = 10;
/** Quicker runs say little about a database, and must not outvote those that use it. */
const FULL_VOTE_MS = 25;

const noRoute = () => undefined;

interface Sample {
  ms: number;
  /** Lower is better: how crowded it began, and how old it is. */
  rank: number;
}

/** A run that is being timed. */
export interface Timing {
  /** Undefined for a run whose time says nothing about load. */
  route: () => string | undefined;
  readonly startedAt: number;
  /** How many were running when it began. */
  readonly crowd: number;
  voted: boolean;
}

/** Times runs, and votes once on each: whether it took longer than its route usually does. */
export class Latencies {
  readonly running = new Set<Timing>();
  readonly #routes = new LRUCache<string, { samples: Sample[]; usualMs: number }>({ max: 1000 });

  constructor(private readonly vote: (slow: boolean, weight: number) => void) {}

  start(route: Timing['route'], crowd: number): Timing {
    const timing = { route, startedAt: performance.now(), crowd, voted: false };
    this.running.add(timing);
    return timing;
  }

  /** `typical` is false for a failure, which may be quick or slow for reasons of its own. */
  end(timing: Timing, typical: boolean): void {
    if (!this.running.delete(timing)) return;
    const route = timing.route();
    // The tables that a Set has outgrown hold on to it until a full collection, and it to its request.
    timing.route = noRoute;
    if (route === undefined) return;
    const ms = performance.now() - timing.startedAt;
    this.#judge(timing, route, ms, typical);
    if (typical) this.#remember(route, ms, timing);
  }

  /** Votes on the runs that are overdue, without waiting for their end. */
  sweep(longestMs: number): void {
    const now = performance.now();
    for (const timing of this.running) {
      const ms = now - timing.startedAt;
      const route = timing.voted || ms < JITTER_MS ? undefined : timing.route();
      if (route !== undefined) this.#judge(timing, route, ms, false);
      if (ms > longestMs) this.running.delete(timing);
    }
  }

  #judge(timing: Timing, route: string, ms: number, complete: boolean): void {
    const known = this.#routes.get(route);
    if (timing.voted || !known || known.samples.length < SAMPLES_TO_JUDGE) return;
    const slow = ms > TOLERANCE * known.usualMs + JITTER_MS;
    if (!slow && !complete) return;
    timing.voted = true;
    this.vote(slow, Math.min(1, ms / FULL_VOTE_MS));
  }

  #remember(route: string, ms: number, { crowd, startedAt }: Timing): void {
    let known = this.#routes.get(route);
    if (!known) this.#routes.set(route, (known = { samples: [], usualMs: 0 }));
    const { samples } = known;
    const rank = Math.log2(1 + crowd) - startedAt / DOUBLING_MS;
    const at = samples.findLastIndex((one) => one.rank < rank) + 1;
    if (at >= SAMPLES) return;
    samples.splice(at, 0, { ms, rank });
    if (samples.length > SAMPLES) samples.pop();
    // The slowest but one of the quieter half, so that a cold start or a pause is left out.
    const quiet = samples.slice(0, Math.ceil(samples.length / 2)).map((one) => one.ms);
    known.usualMs = quiet.sort((a, b) => b - a)[1] ?? ms;
  }
}

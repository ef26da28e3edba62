// An adaptive concurrency limit. As in TCP, it grows while runs take their usual time, faster the
// longer that has lasted, and is cut by a factor when they do not.
import type { ClientLoad } from './client-load.js';
import { EventLoop } from './event-loop.js';
import { Latencies } from './latencies.js';
import { Pressure } from './pressure.js';

const TICK_MS = 20;
const FIRST_LIMIT = 3;
/** Shares of slow runs. The limit grows below the first, and is cut above the others. */
const PRESSURE = { calm: 0.15, ofClients: 0.25, ofPrefetches: 0.5 };
const BETWEEN_CUTS_MS = 200;
/** For this long after a cut, the limit grows with care. */
const CAREFUL_MS = 10_000;
/** After clients have had to wait, it takes this much longer to grow. */
const SLOWER_FOR_CLIENTS = 4;
/** A limit that is not used is not known to be safe, so it sinks back towards the first. */
const UNUSED_HALF_LIFE_MS = 2000;

/** What the limit is applied to. */
export interface Limited {
  /** The upper bound. */
  readonly size: number;
  /** Those that run and count against the limit. */
  readonly running: number;
  readonly waiting: number;
  fill(): void;
}

/** Finds out how many prefetches the app can bear. */
export class Limiter {
  #limit = FIRST_LIMIT;
  #cutAt = -Infinity;
  #clientsWaitedAt = -Infinity;
  /** For how long the limit has been all in use, with nothing slow. */
  #calmMs = 0;
  #tickedAt = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #loop = new EventLoop();
  readonly #pressure = new Pressure();
  readonly #latencies = new Latencies((slow, weight) => {
    this.#pressure.add(slow ? weight : 0, weight);
    if (!slow && !this.isGivingWay && this.#mayGrow) this.#limit += 0.25;
  });

  constructor(
    private readonly slots: Limited,
    private readonly clients: ClientLoad,
  ) {
    clients.prefetching = () => slots.running;
  }

  get limit(): number {
    return Math.min(this.slots.size, Math.floor(this.#limit));
  }

  /** How many may run now. A burst of clients takes from it at once. */
  get room(): number {
    if (this.#loop.lags || this.clients.queuedForPool() > 0) return 0;
    const { limit } = this;
    return this.isGivingWay ? limit - this.clients.burst : limit;
  }

  get isGivingWay(): boolean {
    return performance.now() - this.#cutAt < CAREFUL_MS;
  }

  /** Safe to call twice. */
  start(): void {
    this.#timer ??= setInterval(() => this.#tick(), TICK_MS).unref();
  }

  /** Times a prefetch. Call the result at its end, with whether its handler ran to a usual end. */
  time(route: string): (typical: boolean) => void {
    const crowd = this.#latencies.running.size + this.clients.running;
    const timing = this.#latencies.start(() => route, crowd);
    return (typical) => this.#latencies.end(timing, typical);
  }

  close(): void {
    clearInterval(this.#timer);
  }

  get #mayGrow(): boolean {
    const pressure = Math.max(this.#pressure.share, this.clients.pressure.share);
    return this.slots.waiting > 0 && this.#limit < this.slots.size && pressure < PRESSURE.calm;
  }

  #tick(): void {
    const { slots, clients } = this;
    const now = performance.now();
    const elapsed = Math.min(now - this.#tickedAt, 5 * TICK_MS);
    this.#tickedAt = now;
    this.#loop.sample(TICK_MS);
    if (slots.running + slots.waiting > 0) {
      this.#latencies.sweep(Infinity);
      clients.sweep();
    }

    // Only clients can stop prefetches altogether: prefetches that are slow alone harm nobody.
    // The limit stays just short of 1, so that one runs soon after the wait is over.
    if (clients.pressure.share > PRESSURE.ofClients) {
      this.#clientsWaitedAt = now;
      this.#cut(0.5, 0.9);
    } else if (this.#loop.lags || (this.#loop.isFull && clients.isServing)) this.#cut(0.5, 1);
    // Those who wait may be one prefetch's own queries, so the next must be free to start after it.
    else if (clients.queuedForPool() > 0) this.#cut(0.5, 1);
    else if (this.#pressure.share > PRESSURE.ofPrefetches) this.#cut(0.7, 1);
    else if (this.#mayGrow) {
      const ms = now - this.#clientsWaitedAt < CAREFUL_MS ? elapsed / SLOWER_FOR_CLIENTS : elapsed;
      this.#calmMs += ms;
      this.#limit += (ms / 1000) * (1 + (this.#calmMs / 1000) ** 2);
    } else if (slots.waiting === 0) {
      const kept = 0.5 ** (elapsed / UNUSED_HALF_LIFE_MS);
      const rest = Math.max(FIRST_LIMIT + 0.5, Math.min(this.#limit, slots.running + 1));
      this.#limit = rest + (this.#limit - rest) * kept;
      this.#calmMs *= kept;
    }
    if (slots.waiting > 0) slots.fill();
  }

  #cut(factor: number, least: number): void {
    const now = performance.now();
    this.#calmMs = 0;
    if (now - this.#cutAt < BETWEEN_CUTS_MS) return;
    this.#cutAt = now;
    const inUse = Math.min(this.#limit, Math.max(FIRST_LIMIT + 1, this.slots.running));
    this.#limit = Math.max(least, factor * inUse);
  }
}

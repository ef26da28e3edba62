import { growingLru } from '../config/lru.js';
import type { Keyring } from '../entries/keyring.js';
import { isHint, type Job } from '../jobs/job.js';
import { networkOf } from '../learning/live/network.js';
import type { Identity } from '../request/identity.js';
import type { RequestState } from '../request/state.js';

/** Triggers or hinted URLs that a client may leave unused before they are over their share. */
const SHARE = 10;
const FORGIVEN_BY_A_USE = 5;
const FORGIVEN_EVERY_MS = 6000;

/**
 * Tells which clients keep setting off prefetches and use none. Those are judged apart from all
 * others'. Each process sees a like part of a client's triggers and uses, so nothing need be shared.
 */
export class FairShares {
  readonly #unused = growingLru<{ count: number; at: number }>(20_000);

  constructor(
    private readonly identity: Identity,
    private readonly keyring: Keyring,
  ) {}

  /**
   * Anyone can make up cookies, so a guest is known by their network. A local address is likely a
   * proxy's, and stands for all guests behind it only in hints, which a client sends at will.
   */
  clientOf(state: RequestState, ip: string | undefined, rule: string): string {
    const { identity } = this;
    const address = identity.isSomeone(state) ? undefined : (networkOf(ip) ?? (isHint(rule) && ip));
    return address ? `guest ${address}` : identity.visitor(state, ip);
  }

  /** Counts `count` prefetches against a client, and gives what their job says of them. */
  charge(client: string, count = 1): Pick<Job, 'client' | 'overShare'> {
    const overShare = this.#change(client, count) > SHARE || undefined;
    return { client: this.keyring.newest.name(client), overShare };
  }

  /** The request is the first use of that rule's prefetch. */
  credit(state: RequestState, rule: string): void {
    if (this.#unused.size === 0) return;
    const client = state.unwatched(() => this.clientOf(state, state.req.ip, rule));
    if (this.#unused.has(client)) this.#change(client, -FORGIVEN_BY_A_USE);
  }

  #change(client: string, by: number): number {
    const at = performance.now();
    const before = this.#unused.get(client) ?? { count: 0, at };
    const left = Math.max(0, before.count - (at - before.at) / FORGIVEN_EVERY_MS);
    const count = Math.min(2 * SHARE, Math.max(0, left + by));
    this.#unused.set(client, { count, at });
    return count;
  }
}

// The store's part in reuse: it vouches for a result's tags, and never sees the result.
import { pinTokens, stampOfTokens } from '../../backends/late-tokens.js';
import type { Store } from '../../backends/store.js';
import { invalidationOf, tagToken } from '../../entries/invalidation.js';
import type { Keyring } from '../../entries/keyring.js';
import { Epoch } from './epoch.js';

const SHORTEST_EPOCH_MS = 3_600_000;
/** Two processes may read the store's clock this differently. */
const CLOCK_SLACK_MS = 5;

export interface ChecksParts {
  store: Store;
  keyring: Keyring;
  lifetime: number;
  replicaLag: number;
  isShared: boolean;
}

/** The versions that a result was read under. */
export interface Version {
  epoch: Epoch;
  tokens: string[];
  stamp: string;
}

/** `unknown`: the store is away. */
export type Verdict = 'holds' | 'dropped' | 'unknown';

export class Checks {
  /** The latest round trips, in milliseconds. */
  readonly #trips = [0, 0, 0, 0];
  #epoch: Epoch | undefined;
  #turn: Promise<Map<Epoch, Promise<boolean>>> | undefined;

  constructor(private readonly parts: ChecksParts) {}

  /** How long a check takes now. One stall does not count. */
  get usualMs(): number {
    return Math.min(...this.#trips);
  }

  /** For a query that began at `startedAt` on `performance.now()`. Never rejects. */
  async pin(tags: string[], startedAt: number): Promise<Version | Exclude<Verdict, 'holds'>> {
    const { store, keyring, lifetime, replicaLag, isShared } = this.parts;
    const ago = performance.now() - startedAt + replicaLag + (isShared ? CLOCK_SLACK_MS : 0);
    const since = store.now() - ago;
    if (!this.#epoch || this.#epoch.isOver)
      this.#epoch = new Epoch(store, keyring, since, Math.max(SHORTEST_EPOCH_MS, 10 * lifetime));
    const epoch = this.#epoch;
    const { tokens } = invalidationOf(keyring, tags.map(tagToken));
    try {
      const sentAt = performance.now();
      const pinning = pinTokens(store, tokens, { startedAt: since }, lifetime);
      const [stamp, hasBegun] = await Promise.all([pinning, epoch.begun]);
      // It takes up to two round trips.
      this.#note((performance.now() - sentAt) / 2);
      if (!hasBegun || since < epoch.since - CLOCK_SLACK_MS) return 'unknown';
      return stamp === undefined ? 'dropped' : { epoch, tokens, stamp };
    } catch {
      return 'unknown';
    }
  }

  /** Those of one turn of the event loop go to the store together. Never rejects. */
  async check({ epoch, tokens, stamp }: Version): Promise<Verdict> {
    const epochs = await (this.#turn ??= new Promise((resolve) =>
      setImmediate(() => {
        this.#turn = undefined;
        resolve(new Map());
      }),
    ));
    const startedAt = performance.now();
    let lasting = epochs.get(epoch);
    const isFirst = epochs.size === 0;
    if (!lasting) epochs.set(epoch, (lasting = epoch.lasts()));
    try {
      const [lasts, current] = await Promise.all([
        lasting,
        stampOfTokens(this.parts.store, tokens),
      ]);
      return !lasts ? 'unknown' : current === stamp ? 'holds' : 'dropped';
    } catch {
      return 'unknown';
    } finally {
      if (isFirst) this.#note(performance.now() - startedAt);
    }
  }

  #note(ms: number): void {
    if (!this.parts.isShared) return;
    this.#trips.shift();
    this.#trips.push(ms);
  }
}

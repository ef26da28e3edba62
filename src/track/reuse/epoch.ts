import type { Claim, Store } from '../../backends/store.js';
import { uniqueId } from '../../config/ids.js';
import type { Keyring } from '../../entries/keyring.js';

const LEASE_MS = 1400;
const NO_URL = () => 'none';

/**
 * The time since every entry was last dropped, as by `clear()`, a restore or a lost invalidation.
 * Those replace no tag's token, so it is known by an empty entry that goes with all others.
 */
export class Epoch {
  /** Resolves with false if it could not begin. */
  readonly begun: Promise<boolean>;
  isOver = false;
  readonly #claim: Claim;

  /** Nothing may have dropped every entry `since` then. */
  constructor(
    private readonly store: Store,
    keyring: Keyring,
    readonly since: number,
    ttl: number,
  ) {
    const key = keyring.newest.name(`epoch ${uniqueId()}`);
    const versions = [{ tokens: [key], urlMark: NO_URL }];
    this.#claim = { key, id: uniqueId(), lease: LEASE_MS, versions };
    const begin = async () => {
      const found = await store.lookup(this.#lookup('prefetch'));
      if (found.kind !== 'claimed') return false;
      const until = store.now() + ttl;
      const record = { head: keyring.seal('', key), body: Buffer.alloc(0), digest: key };
      const life = { freshUntil: until, usableUntil: until, ttl, once: false, awaited: false };
      return (await store.fulfil(this.#claim, { ...record, ...life })) === 'stored';
    };
    this.begun = begin()
      .catch(() => false)
      .then((has) => !(this.isOver = !has));
  }

  /** Rejects whenever the store would serve no entry, as while it is owed an invalidation. */
  async lasts(): Promise<boolean> {
    if (!this.isOver && (await this.store.lookup(this.#lookup('peek'))).kind !== 'hit')
      this.isOver = true;
    return !this.isOver;
  }

  #lookup(intent: 'prefetch' | 'peek') {
    const { key, id, lease, versions } = this.#claim;
    return { key, id, lease, versions, intent, startedAt: this.since, markTtl: 1, have: id };
  }
}

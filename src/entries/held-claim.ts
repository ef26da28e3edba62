import type { Lookup, Settlement, Store } from '../backends/store.js';
import type { EntryFormat, EntryHead } from './entry.js';
import { pinTokens } from '../backends/late-tokens.js';
import { invalidationOf, tagToken } from './invalidation.js';
import type { Keyring } from './keyring.js';

/** A dead process holds a key for at most this long. */
export const LEASE_MS = 1400;
const RENEW_MS = 350;
const STREAM_PREFIX = '~';

/** Its handler is sending a slow stream, whose first bytes would come late to whoever waited. */
export const isStreaming = (claimId: string): boolean => claimId.startsWith(STREAM_PREFIX);

interface Found {
  stamp: string;
  lastDrop?: number | undefined;
  digest?: string | undefined;
  expired?: { id: string } | undefined;
}

/** A claim that this process holds: it is renewed until it is fulfilled, released or overdue. */
export class HeldClaim {
  /** Called at each renewal that finds a request waiting. */
  onJoined: (() => void) | undefined;
  /** Those of the late tags that it was fulfilled with. */
  lateTokens: readonly string[] = [];
  readonly #renewal: NodeJS.Timeout;
  #ended = false;
  #reclaiming: Promise<void> | undefined;

  constructor(
    private readonly store: Store,
    private readonly keyring: Keyring,
    private readonly format: EntryFormat,
    private claim: Lookup,
    private readonly found: Found,
    timeout: number,
  ) {
    const overdueAt = performance.now() + timeout;
    this.#renewal = setInterval(() => {
      if (performance.now() > overdueAt) void this.release();
      else
        store.renew(this.claim).then(
          (joined) => joined === true && this.onJoined?.(),
          () => undefined,
        );
    }, RENEW_MS).unref();
  }

  get key(): string {
    return this.claim.key;
  }

  get stamp(): string {
    return this.found.stamp;
  }

  /** `tags` are late ones, read at `readAt` or later. Rejects if the store failed; the claim is over either way. */
  async fulfil(
    head: EntryHead,
    body: Buffer,
    tags: readonly string[] = [],
    readAt = Infinity,
  ): Promise<'stored' | 'invalidated' | 'lost'> {
    if (this.#reclaiming) await this.#reclaiming;
    const { store, claim } = this;
    try {
      if (this.#ended) return 'lost';
      const ttl = Math.max(1, Math.ceil(head.keptUntil - store.now()));
      if (tags.length > 0) {
        const { tokens } = invalidationOf(this.keyring, tags.map(tagToken));
        const since = {
          startedAt: Math.min(claim.startedAt, readAt),
          lastDrop: this.found.lastDrop,
        };
        const stamp = await pinTokens(store, tokens, since, ttl + LEASE_MS);
        if (stamp === undefined)
          return await this.release('changed').then(() => 'invalidated' as const);
        head.late = { tags, tokens, stamp };
        this.lateTokens = tokens;
      }
      const entry = { id: claim.id, stamp: this.found.stamp, head, body };
      const encoded = await this.format.encode(claim.key, entry, ttl);
      const { freshUntil, usableUntil, once, awaited = false } = head;
      const { digest } = encoded;
      const send = (body: Buffer | undefined) =>
        store.fulfil(claim, {
          head: encoded.head,
          body,
          digest,
          freshUntil,
          usableUntil,
          ttl,
          once,
          awaited,
          late: head.late?.tokens,
        });

      let outcome = digest === this.found.digest && (await send(undefined));
      if (!outcome || outcome === 'body-needed') outcome = await send(await encoded.body());
      this.#end();
      return outcome === 'body-needed' ? 'lost' : outcome;
    } finally {
      void this.release();
    }
  }

  /** Lets those who wait run live, and takes the key again under an id that nobody waits for. */
  markStreaming(): void {
    if (this.#ended || this.#reclaiming) return;
    this.#reclaiming = this.#reclaim().catch(() => this.#end());
  }

  /** Removes the entry that it has stored. Never rejects. */
  async retract(): Promise<void> {
    await this.store.remove(this.claim.key, this.claim.id).catch(() => undefined);
  }

  /** Releases the claim, and removes the entry that it was to replace. Never rejects. */
  async withdraw(): Promise<void> {
    const { key, replaces = this.found.expired?.id } = this.claim;
    const removing = replaces && this.store.remove(key, replaces).catch(() => undefined);
    await Promise.all([removing, this.release()]);
  }

  /**
   * Lets everyone who waits run live; with `changed`, one of them takes over and the rest wait on.
   * Never rejects: the lease is the fallback.
   */
  async release(how?: Settlement): Promise<void> {
    if (this.#reclaiming) await this.#reclaiming;
    if (this.#ended) return;
    this.#end();
    await this.store.release(this.claim, how).catch(() => undefined);
  }

  async #reclaim(): Promise<void> {
    const { store, claim } = this;
    await store.release(claim);
    this.claim = { ...claim, id: STREAM_PREFIX + claim.id };
    const found = await store.lookup({
      ...this.claim,
      intent: 'prefetch',
      startedAt: store.now(),
      triggeredAt: undefined,
      joined: undefined,
    });
    // The stamp is what shows an invalidation since the handler began.
    if (found.kind === 'claimed' && found.stamp === this.found.stamp) return;
    this.#end();
    if (found.kind === 'claimed') await store.release(this.claim);
  }

  #end(): void {
    this.#ended = true;
    clearInterval(this.#renewal);
  }
}

import { LRUCache } from 'lru-cache';
import { LINGER_MS, stampsAgree } from '../backends/store.js';
import type { Lookup, LookupResult, MissCause, Store, StoredEntry } from '../backends/store.js';
import type { Codec } from './codec.js';
import { EntryFormat, type Entry } from './entry.js';
import { Filling, LEASE_MS } from './filling.js';
import { variantOf, type Address, type Slot } from './key.js';
import type { Keyring } from './keyring.js';
import { uniqueId } from '../config/ids.js';

/** With the lease, this bounds how long a request waits for a process that has died. */
const POLL_MS = 250;
const HOT_BYTES = 32 * 2 ** 20;

export interface Request {
  intent: Lookup['intent'];
  startedAt: number;
  /** How long it may wait for a running claim, and hold one of its own. */
  timeout: number;
  /** False to be told of a running claim instead of waiting for it. */
  waits: boolean;
  header(name: string): string;
  triggeredAt?: number | undefined;
  replaces?: string | undefined;
  /** Skips to the variant that these request headers select. */
  variant?: readonly string[] | undefined;
}

export interface Hit {
  kind: 'hit';
  entry: Entry;
  first: boolean;
  /** Set when the request joined a running claim. */
  waitedMs: number | undefined;
  /** Set when the entry is not the first variant of its URL. */
  variant: readonly string[] | undefined;
}

export interface Claimed {
  kind: 'claimed';
  cause: MissCause;
  filling: Filling;
  /** The entry that was there, kept for a handler that fails. */
  expired: Entry | undefined;
  variant?: readonly string[] | undefined;
}

export interface Miss {
  kind: 'miss';
  cause: MissCause | 'vary' | 'released' | 'running';
  /** For `vary`: the header that differs. */
  header?: string;
}

type Step = Hit | Claimed | Miss | Extract<LookupResult, { kind: 'running' }>;

/** Finds, opens and claims entries, on any store. */
export class Entries {
  readonly #format: EntryFormat;
  /** Reusable entries, opened. The store still vouches for each use. */
  readonly #hot = new LRUCache<string, Entry>({
    maxSize: HOT_BYTES,
    maxEntrySize: HOT_BYTES / 8,
    // A small body can be a slice that keeps a whole 8 kB pool alive.
    sizeCalculation: ({ body }) => 1024 + body.buffer.byteLength,
  });

  constructor(
    private readonly store: Store,
    private readonly keyring: Keyring,
    private readonly markTtl: number,
    codec: Codec | undefined,
  ) {
    this.#format = new EntryFormat(keyring, store, codec);
  }

  /** Rejects only if the store fails. */
  async find(address: Address, request: Request): Promise<Hit | Claimed | Miss> {
    if (address.length > 1 && request.intent !== 'prefetch') {
      const older = await this.#findUnderOlderSecrets(address, request);
      if (older) return older;
    }
    let { variant } = request;
    let slot = variant ? this.#variant(address, variant, request) : address[0];
    let joined: string | undefined;
    let waitingSince: number | undefined;

    // Claims that end in an invalidation, or damage, can repeat: after a few, run live.
    for (let setbacks = 0; setbacks < 4;) {
      const step = await this.#look(slot, request, request.intent, joined);
      if (step.kind === 'hit') {
        const differs = differing(step.entry, request);
        if (differs === undefined) {
          if (waitingSince !== undefined) step.waitedMs = performance.now() - waitingSince;
          step.variant = variant;
          return step;
        }
        await this.#putBack(slot, step, request);
        if (variant || request.intent === 'take') return { ...miss('vary'), header: differs };
        variant = step.entry.head.variant.map(([name]) => name);
        slot = this.#variant(address, variant, request);
      } else if (step.kind === 'running') {
        waitingSince ??= performance.now();
        const left = waitingSince + request.timeout - performance.now();
        if (!request.waits || left <= 0) return miss('running');
        if (step.claim !== joined) setbacks += 1;
        joined = step.claim;
        const how = await this.store.settled(joined, Math.min(left, POLL_MS));
        if (how === 'released') return miss('released');
      } else if (step.kind === 'miss' && step.cause === 'damaged' && request.intent === 'fill') {
        setbacks += 1;
      } else return step.kind === 'claimed' ? Object.assign(step, { variant }) : step;
    }
    return miss('running');
  }

  async #findUnderOlderSecrets(address: Address, request: Request): Promise<Hit | undefined> {
    for (const slot of address.slice(1)) {
      const step = await this.#look(slot, request, request.intent === 'take' ? 'take' : 'peek');
      if (step.kind !== 'hit' || differing(step.entry, request) !== undefined) continue;
      // Refreshes go to the newest secret's slot, so a stale entry here would hide them.
      if (this.store.now() < step.entry.head.freshUntil) return step;
    }
    return undefined;
  }

  #variant(address: Address, names: readonly string[], request: Request): Slot {
    const values = names.flatMap((name) => [name, request.header(name)]);
    return variantOf(this.keyring, address[0], values);
  }

  async #look(
    { key, versions }: Slot,
    { startedAt, triggeredAt, replaces, timeout }: Request,
    intent: Lookup['intent'],
    joined?: string,
  ): Promise<Step> {
    const hot = this.#hot.get(key);
    const lookup: Lookup = {
      key,
      versions,
      id: uniqueId(),
      lease: LEASE_MS,
      markTtl: this.markTtl,
      have: hot?.id,
      intent,
      joined,
      startedAt,
      triggeredAt,
      replaces,
    };
    const result = await this.store.lookup(lookup);
    if (result.kind === 'hit') {
      const entry = result.entry.record ? await this.#open(key, result.entry) : hot;
      if (entry && this.#vouched(entry, result.stamp)) {
        return { kind: 'hit', entry, first: result.first, waitedMs: undefined, variant: undefined };
      }
      this.#hot.delete(key);
      if (entry === null) return miss('newer-format');
      await this.store.remove(key, result.entry.id);
      return miss('damaged');
    }
    if (hot) this.#hot.delete(key);
    if (result.kind !== 'claimed') return result;

    const filling = new Filling(this.store, this.#format, lookup, result, timeout);
    const old = result.expired?.record ? this.#open(key, result.expired) : result.expired && hot;
    const kept = await Promise.resolve(old).catch(() => undefined);
    const expired = kept && this.#vouched(kept, result.stamp) ? kept : undefined;
    return { kind: 'claimed', cause: result.cause, filling, expired };
  }

  /** Undefined for a damaged entry; null for one that another version's codec wrote. */
  async #open(key: string, { id, record }: StoredEntry): Promise<Entry | undefined | null> {
    const entry = record && (await this.#format.decode(key, id, record));
    if (typeof entry !== 'object') return entry === 'unknown-codec' ? null : undefined;
    if (!entry.head.once) this.#hot.set(key, entry);
    return entry;
  }

  /** The store judged by fields that anyone could edit; these are the sealed ones. */
  #vouched({ stamp, head }: Entry, current: string): boolean {
    return stampsAgree(stamp, current) && this.store.now() < head.keptUntil + LINGER_MS;
  }

  /** A request for another variant must not use up a single-use entry. */
  async #putBack(slot: Slot, { entry, first }: Hit, request: Request): Promise<void> {
    if (!first || !entry.head.once) return;
    const step = await this.#look(slot, { ...request, triggeredAt: undefined }, 'prefetch');
    if (step.kind !== 'claimed') return;
    if (stampsAgree(step.filling.stamp, entry.stamp)) {
      await step.filling.fulfil(entry.head, entry.body);
    } else await step.filling.release();
  }
}

const miss = (cause: Miss['cause']): Miss => ({ kind: 'miss', cause });

export function differing({ head }: Entry, request: Pick<Request, 'header'>): string | undefined {
  for (const [name, value] of head.variant) if (request.header(name) !== value) return name;
  return undefined;
}

import { LRUCache } from 'lru-cache';
import { LINGER_MS, stampsAgree } from '../backends/store.js';
import type { Lookup, LookupResult, MissCause, Store, StoredEntry } from '../backends/store.js';
import type { Codec } from './codec.js';
import { EntryFormat, type Entry, type EntryHead } from './entry.js';
import { GuestClaim, triggerOf, withTrigger, type GuestHead, type Sharing } from './guests.js';
import { HeldClaim, isStreaming, LEASE_MS } from './held-claim.js';
import { unwatchedSlot, variantSlot, type Address, type Slot } from './key.js';
import type { Keyring } from './keyring.js';
import { quickId } from '../config/ids.js';
import { finishesWithin } from '../config/timing.js';
import { isProvisional, type Sender } from './variant.js';
import { stampOfTokens } from '../backends/late-tokens.js';

/** With the lease, this bounds how long a request waits for a process that has died. */
const POLL_MS = 250;
/** Slots that may hold other variants before a request gives up, and runs without being stored. */
const MAX_TRIES = 5;
const NOTE = Buffer.from('1');
const HOT_BYTES = 32 * 2 ** 20;

type Asker = Pick<Sender, 'differing' | 'unaccounted' | 'valueOf' | 'watched'>;

export interface Request {
  intent: Lookup['intent'];
  startedAt: number;
  /** How long it may wait for a running claim, and hold one of its own. */
  timeout: number;
  /** False to be told of a running claim instead of waiting for it. */
  waits: boolean;
  sender: Asker;
  triggeredAt?: number | undefined;
  replaces?: string | undefined;
  /** A prefetch that takes the place of whatever entry its request would be served. */
  renews?: boolean | undefined;
  /** For a guest's prefetch at `target()`: tells its trigger from other guests'. */
  guestTrigger?: string | undefined;
  /** Its claim is for storing an entry again, and no handler runs under it. */
  copies?: boolean;
}

export interface Hit {
  kind: 'hit';
  key: string;
  entry: Entry;
  first: boolean;
  /** Set when the request joined a running claim. */
  waitedMs: number | undefined;
}

export interface Claimed {
  kind: 'claimed';
  cause: MissCause;
  claim: HeldClaim;
  /** The entry that was there, kept for a handler that fails. */
  expired: Entry | undefined;
  /** Set when the URL has an entry for another variant: what differs from it. */
  differs?: string | undefined;
}

export interface Miss {
  kind: 'miss';
  cause: MissCause | 'vary' | 'released' | 'running';
  /** For a prefetch that is not needed: the entry that is there. */
  present?: Entry;
  /** For `running`: the claim that was not waited for. */
  claim?: string;
  /** For `vary`: what differs. */
  differs?: string | undefined;
}

export type Found = Hit | Claimed | Miss;
type Step = Found | Extract<LookupResult, { kind: 'running' }>;

/** A class for the reason that `young` gives. */
class SlotLookup implements Lookup {
  readonly id;
  readonly lease = LEASE_MS;
  readonly key;
  readonly versions;
  readonly startedAt;
  readonly triggeredAt;
  readonly replaces;

  constructor(
    slot: Slot,
    request: Request,
    readonly intent: Lookup['intent'],
    readonly markTtl: number,
    readonly have: string | undefined,
    readonly joined: string | undefined,
  ) {
    this.id = withTrigger(quickId(), request.guestTrigger);
    this.key = slot.key;
    this.versions = slot.versions;
    this.startedAt = request.startedAt;
    this.triggeredAt = request.triggeredAt;
    this.replaces = request.replaces;
  }
}

/** What `track` adds to a lookup. */
export interface LookupWatch {
  around<T>(lookup: () => Promise<T>): Promise<T>;
  /** Set while this process stores a response under `key` that its client already has. */
  storing(key: string): Promise<unknown> | undefined;
  /** An entry with these late tags was found outdated by one of them. */
  onOutdated?(tags: readonly string[], storedAt: number): void;
}

/** Finds, opens and claims entries, on any store. */
export class Entries {
  watch: LookupWatch | undefined;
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
  find(address: Address, request: Request): Promise<Found> {
    const { watch } = this;
    return watch ? watch.around(() => this.#find(address, request)) : this.#find(address, request);
  }

  async #find(address: Address, request: Request): Promise<Found> {
    if (address.length > 1 && request.intent !== 'prefetch') {
      const older = await this.#findUnderOlderSecrets(address, request);
      if (older) return older;
    }
    let slot = address[0];
    let differs: string | undefined;
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const found =
        request.intent === 'prefetch'
          ? await this.#claimForPrefetch(slot, request)
          : await this.#settle(slot, request, request.intent);
      if (found.kind === 'claimed') found.differs = differs;
      if (found.kind !== 'hit') return found;
      const { head } = found.entry;
      const other = request.sender.differing(head);
      if (other === undefined) return found;
      if (isProvisional(head)) {
        // It gives way to a request that can make an entry which fits more.
        if (!request.sender.watched) break;
        await this.remove(found);
        continue;
      }
      differs ??= other;
      await this.#putBack(slot, found, request);
      if (head.once || request.intent === 'take') break;
      slot = this.#nextSlot(address[0], head, request.sender, tries);
    }
    return { kind: 'miss', cause: 'vary', differs };
  }

  /** Removes the entry that was found, unless another has taken its place. Never rejects. */
  async remove({ key, entry }: Hit): Promise<void> {
    await this.store.remove(key, entry.id).catch(() => undefined);
  }

  /** Looks at one slot, and waits for a claim that is running there. */
  async #settle(slot: Slot, request: Request, intent: Lookup['intent']): Promise<Found> {
    let joined: string | undefined;
    let waitingSince: number | undefined;
    const storing = this.watch?.storing(slot.key);
    if (storing && request.waits) await finishesWithin(request.timeout, storing);
    // Claims that end in an invalidation, or damage, can repeat: after a few, run live.
    for (let setbacks = 0; setbacks < 4;) {
      const step = await this.#look(slot, request, intent, joined);
      if (step.kind === 'running') {
        waitingSince ??= performance.now();
        const left = waitingSince + request.timeout - performance.now();
        if (!request.waits || left <= 0 || isStreaming(step.claim))
          return { kind: 'miss', cause: 'running', claim: step.claim };
        if (step.claim !== joined) setbacks += 1;
        joined = step.claim;
        const how = await this.store.settled(joined, Math.min(left, POLL_MS));
        if (how === 'released' && intent !== 'prefetch') return miss('released');
      } else if (step.kind === 'miss' && step.cause === 'damaged' && intent === 'fill') {
        setbacks += 1;
      } else {
        if (step.kind === 'hit' && waitingSince) step.waitedMs = performance.now() - waitingSince;
        return step;
      }
    }
    return miss('running');
  }

  /** A hit stands for a reusable entry of another variant, which keeps its slot. */
  async #claimForPrefetch(slot: Slot, request: Request): Promise<Found> {
    if (!request.renews && request.replaces === undefined) {
      const found = await this.#settle(slot, request, 'prefetch');
      if (found.kind !== 'miss') return found;
      if (found.claim && isOtherGuests(found.claim, request))
        await this.#askToShare(slot, found.claim, request);
      if (found.cause !== 'present') return found;
    }
    const held = await this.#look(slot, request, 'peek');
    let { replaces } = request;
    if (held.kind === 'hit') {
      const { id, head } = held.entry;
      const isOther = request.sender.differing(head) !== undefined;
      if (isOther && !isTaken(held.entry)) return held;
      // Of two guesses at one user's next request, the later is the better.
      if (isOther || request.renews) replaces = id;
      else if (replaces === undefined && this.store.now() < head.freshUntil) {
        if (isOtherGuests(id, request)) await this.#share(slot, held.entry, request);
        return { kind: 'miss', cause: 'present', present: held.entry };
      }
    }
    return this.#settle(slot, { ...request, replaces }, 'prefetch');
  }

  /** Leaves a note for the running prefetch, so that this one need not hold its slot and wait. */
  async #askToShare(slot: Slot, claim: string, request: Request): Promise<void> {
    await this.store.writePart(this.#noteFor(slot, claim), NOTE, request.timeout + LEASE_MS);
    // It may have ended before the note was there.
    const step = await this.#look(slot, request, 'peek');
    if (step.kind === 'hit') await this.#share(slot, step.entry, request);
  }

  #noteFor({ key }: Slot, claim: string): string {
    return this.keyring.newest.name(`wanted ${key} ${triggerOf(claim)}`);
  }

  /** Stores a guest's single-use entry again, as reusable for the rest of its life. */
  async #share(slot: Slot, { id, stamp, head, body }: Entry, request: Request): Promise<void> {
    if (!head.once) return;
    const again = this.#toReplace(id, request);
    const step = await this.#look(slot, again, 'prefetch');
    if (step.kind !== 'claimed') return;
    const { claim, cause } = step;
    try {
      // With any other cause the entry was removed, and must not come back.
      if (!stampsAgree(claim.stamp, stamp) || (cause !== 'expired' && cause !== 'used')) return;
      // Taking it settles whether it or its copy has the first use. Clients wait for the claim.
      const taken = await this.store.lookup(
        new SlotLookup(slot, again, 'take', this.markTtl, id, undefined),
      );
      const counted = taken.kind !== 'hit' || !taken.first;
      const copy: GuestHead = { ...head, once: false, counted };
      await claim.fulfil(copy, body);
    } finally {
      await claim.release('changed');
    }
  }

  #sharing(slot: Slot, id: string, stamp: string, request: Request): Sharing {
    const removeCopy = async () => {
      const found = await this.#settle(slot, { ...request, waits: true }, 'peek');
      if (found.kind === 'hit' && triggerOf(found.entry.id) === triggerOf(id))
        await this.remove(found);
    };
    return {
      isWanted: () => this.store.readPart(this.#noteFor(slot, id)).then(Boolean, () => false),
      share: (head, body) =>
        this.#share(slot, { id, stamp, head, body }, request).catch(() => undefined),
      removeCopy: () => removeCopy().catch(() => undefined),
    };
  }

  /** For storing an entry again. Its stamp shows any invalidation, so no time need fence it. */
  #toReplace(id: string, { timeout, sender }: Request): Request {
    return {
      intent: 'prefetch',
      startedAt: this.store.now(),
      timeout,
      waits: false,
      sender,
      replaces: id,
      guestTrigger: triggerOf(id),
      copies: true,
    };
  }

  #nextSlot(first: Slot, head: EntryHead, sender: Asker, tries: number): Slot {
    const names = head.variant.map(([name]) => name);
    const unaccounted = head.watched ? [] : sender.unaccounted(head.variant);
    const values = [...names, ...unaccounted].flatMap((name) => [
      name,
      sender.valueOf(name, head.vary),
    ]);
    return head.watched || unaccounted.length > 0 || tries > 0
      ? variantSlot(this.keyring, first, values, tries)
      : unwatchedSlot(this.keyring, first, values);
  }

  async #findUnderOlderSecrets(address: Address, request: Request): Promise<Hit | undefined> {
    for (const slot of address.slice(1)) {
      const step = await this.#look(slot, request, request.intent === 'take' ? 'take' : 'peek');
      if (step.kind !== 'hit' || request.sender.differing(step.entry.head) !== undefined) continue;
      // Refreshes go to the newest secret's slot, so a stale entry here would hide them.
      if (this.store.now() < step.entry.head.freshUntil) return step;
    }
    return undefined;
  }

  /** The store does not judge by late tags, so an entry that they outdate is removed here. */
  async #look(
    slot: Slot,
    request: Request,
    intent: Lookup['intent'],
    joined?: string,
    isSecond = false,
  ): Promise<Step> {
    const { key } = slot;
    const hot = this.#hot.get(key);
    const lookup = new SlotLookup(slot, request, intent, this.markTtl, hot?.id, joined);
    const result = await this.store.lookup(lookup);
    if (result.kind === 'hit') {
      const entry = result.entry.record ? await this.#open(key, result.entry) : hot;
      const isVouched = entry && this.#vouched(entry, result.stamp);
      if (isVouched && (!entry.head.late || (await this.#tagsHold(entry, result.late)))) {
        const first = result.first && !(entry.head as GuestHead).counted;
        return { kind: 'hit', key, entry, first, waitedMs: undefined };
      }
      this.#hot.delete(key);
      if (entry === null) return miss('newer-format');
      if (isVouched) this.watch?.onOutdated?.(entry.head.late?.tags ?? [], entry.head.storedAt);
      await this.store.remove(key, result.entry.id);
      if (!isVouched || isSecond) return miss(isVouched ? 'invalidated' : 'damaged');
      const again = await this.#look(slot, request, intent, joined, true);
      if ('cause' in again && (again.cause === 'absent' || again.cause === 'used'))
        again.cause = 'invalidated';
      return again;
    }
    if (hot) this.#hot.delete(key);
    if (result.kind !== 'claimed') return result;

    const parts = [
      this.store,
      this.keyring,
      this.#format,
      lookup,
      result,
      request.timeout,
    ] as const;
    const claim =
      request.guestTrigger === undefined || request.copies
        ? new HeldClaim(...parts)
        : new GuestClaim(this.#sharing(slot, lookup.id, result.stamp, request), ...parts);
    const old = result.expired?.record ? this.#open(key, result.expired) : result.expired && hot;
    const kept = await Promise.resolve(old).catch(() => undefined);
    const holds =
      kept && this.#vouched(kept, result.stamp) && (await this.#tagsHold(kept).catch(() => false));
    const expired = holds ? kept : undefined;
    return { kind: 'claimed', cause: result.cause, claim, expired };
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

  async #tagsHold({ head: { late } }: Entry, current?: string): Promise<boolean> {
    return !late || late.stamp === (current ?? (await stampOfTokens(this.store, late.tokens)));
  }

  /** A request for another variant must not use up a single-use entry, or a guests' entry's first use. */
  async #putBack(slot: Slot, { entry, first }: Hit, request: Request): Promise<void> {
    if (!first || !isTaken(entry)) return;
    const step = await this.#look(slot, this.#toReplace(entry.id, request), 'prefetch');
    if (step.kind !== 'claimed') return;
    if (stampsAgree(step.claim.stamp, entry.stamp)) {
      await step.claim.fulfil(entry.head, entry.body);
    } else await step.claim.release();
  }
}

/** An entry of `target()`, whose clients look in one slot only. */
const isTaken = ({ id, head }: Entry) => head.once || triggerOf(id) !== undefined;

function isOtherGuests(id: string, { guestTrigger }: Request): boolean {
  const trigger = triggerOf(id);
  return guestTrigger !== undefined && trigger !== undefined && trigger !== guestTrigger;
}

const miss = (cause: Miss['cause']): Miss => ({ kind: 'miss', cause });

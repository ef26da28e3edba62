import * as contract from '../store.js';
import type { Claim, Lookup, LookupResult, MissCause, NewEntry, Store } from '../store.js';
import { Waiters } from '../waiters.js';
import { ownCopy, ExpiringLru, steadyNow } from './expiring-lru.js';
import { MemoryVersions } from './versions.js';
import { RecentDrops } from './recent-drops.js';

interface Kept extends NewEntry {
  body: Buffer;
  id: string;
  stamp: string;
  unread: boolean;
  waited: boolean;
  expiresAt: number;
}

interface Running {
  kind: 'claim';
  id: string;
  stamp: string;
  waited: boolean;
  expiresAt: number;
}

/** A client's request was answered at this time, live or from the entry. */
interface Mark {
  kind: 'live' | 'used';
  at: number;
  expiresAt: number;
}

/** The embedded store: at most `bytes` in all. */
export class MemoryStore implements Store {
  readonly #entries: ExpiringLru<Kept>;
  readonly #parts: ExpiringLru<{ data: Buffer; expiresAt: number }>;
  readonly #claims: ExpiringLru<Running | Mark>;
  readonly #versions: MemoryVersions;
  readonly #drops = new RecentDrops();
  readonly #waiters = new Waiters();
  readonly #sweeper = setInterval(() => this.#sweep(), 5000).unref();
  readonly now = steadyNow;

  constructor(bytes = 64 * 2 ** 20, fenceMs = contract.FENCE_MS) {
    this.#entries = new ExpiringLru(
      bytes * 0.45,
      ({ head, body }) => 400 + head.length + body.length,
    );
    this.#parts = new ExpiringLru(bytes * 0.3, ({ data }) => data.length);
    this.#versions = new MemoryVersions(bytes * 0.2, fenceMs);
    this.#claims = new ExpiringLru(bytes * 0.05);
  }

  lookup(lookup: Lookup): Promise<LookupResult> {
    const { key, intent } = lookup;
    const now = this.now();
    const { stamp, invalidatedAt } = this.#versions.read(lookup.versions, now);
    const entry = this.#entries.get(key, now);
    const state = entry ? this.#judge(entry, lookup, stamp, now) : 'absent';
    if (entry && state === 'hit') return Promise.resolve(this.#use(entry, lookup, stamp, now));
    if (state === 'present') return miss(state);

    const held = this.#claims.get(key, now);
    if (held?.kind === 'claim' && contract.stampsAgree(held.stamp, stamp)) {
      held.waited ||= intent !== 'prefetch';
      return Promise.resolve({ kind: 'running', claim: held.id });
    }
    const cause = state === 'absent' && held?.kind === 'used' ? 'used' : (state as MissCause);
    const fenced =
      invalidatedAt > lookup.startedAt || now - lookup.startedAt > this.#versions.fenceMs;
    if (intent === 'peek') return miss(cause);
    if (intent === 'prefetch') {
      const marked = held && held.kind !== 'claim' && held.at > (lookup.triggeredAt ?? Infinity);
      if (marked || fenced) return miss(marked ? 'overtaken' : 'invalidated');
    }

    if (held?.kind === 'claim') this.#waiters.settle(held.id, 'changed');
    if (intent === 'take' || fenced) {
      this.#claims.set(key, { kind: 'live', at: now, expiresAt: now + lookup.markTtl });
      return miss(cause);
    }
    return Promise.resolve(this.#claim(lookup, cause, now));
  }

  #judge(entry: Kept, lookup: Lookup, stamp: string, now: number): MissCause | 'hit' {
    const pending = entry.freshUntil === 0;
    const prefetching = lookup.intent === 'prefetch';
    if (!contract.stampsAgree(entry.stamp, stamp)) {
      if (pending || (entry.awaited && entry.unread)) return 'pending';
      this.#entries.delete(lookup.key);
      return 'invalidated';
    }
    if (lookup.joined === entry.id) return 'hit';
    if (entry.once && !entry.unread) return 'used';
    if (prefetching) {
      return now < entry.freshUntil && entry.id !== lookup.replaces ? 'present' : 'expired';
    }
    if (now < entry.usableUntil || (entry.awaited && entry.unread)) return 'hit';
    return pending ? 'pending' : 'expired';
  }

  #use(entry: Kept, lookup: Lookup, stamp: string, now: number): LookupResult {
    const first = entry.unread && lookup.intent !== 'peek';
    if (first) entry.unread = false;
    if (first && entry.once) {
      if (entry.waited) entry.expiresAt = now + contract.LINGER_MS;
      else this.#entries.delete(lookup.key);
      if (this.#claims.get(lookup.key, now)?.kind !== 'claim') {
        this.#claims.set(lookup.key, { kind: 'used', at: now, expiresAt: now + lookup.markTtl });
      }
    }
    return { kind: 'hit', stamp, first, entry: sent(entry, lookup) };
  }

  #claim(lookup: Lookup, cause: MissCause, now: number): LookupResult {
    const { key, id, versions } = lookup;
    const expiresAt = now + lookup.lease;
    this.#versions.keep(versions, now, expiresAt);
    const { stamp } = this.#versions.read(versions, now);
    this.#claims.set(key, { kind: 'claim', id, stamp, waited: false, expiresAt });
    const old = cause === 'expired' ? this.#entries.get(key, now) : undefined;
    const expired = old && lookup.intent === 'fill' ? sent(old, lookup) : undefined;
    return { kind: 'claimed', stamp, cause, digest: old?.digest, expired };
  }

  #held({ key, id }: Claim, now: number): Running | undefined {
    const held = this.#claims.get(key, now);
    return held?.kind === 'claim' && held.id === id ? held : undefined;
  }

  #end({ key, id }: Claim, held: Running, how: contract.Settlement): void {
    this.#claims.delete(key);
    if (held.waited) this.#waiters.settle(id, how);
  }

  fulfil(claim: Claim, entry: NewEntry): ReturnType<Store['fulfil']> {
    const now = this.now();
    const held = this.#held(claim, now);
    if (!held) return Promise.resolve('lost');
    if (this.#versions.read(claim.versions, now).stamp !== held.stamp) {
      this.#end(claim, held, 'changed');
      return Promise.resolve('invalidated');
    }
    const old = this.#entries.get(claim.key, now);
    const body = entry.body ?? (old?.digest === entry.digest ? old.body : undefined);
    if (!body) return Promise.resolve('body-needed');

    const { id, stamp, waited } = held;
    const expiresAt = now + entry.ttl;
    const record = { head: ownCopy(entry.head), body: ownCopy(body) };
    this.#entries.set(claim.key, {
      ...entry,
      ...record,
      late: undefined,
      id,
      stamp,
      waited,
      expiresAt,
      unread: true,
    });
    this.#versions.keep(claim.versions, now, expiresAt);
    this.#end(claim, held, 'changed');
    return Promise.resolve('stored');
  }

  renew(claim: Claim): Promise<void> {
    const now = this.now();
    const held = this.#held(claim, now);
    if (held) {
      held.expiresAt = now + claim.lease;
      this.#versions.keep(claim.versions, now, held.expiresAt);
    }
    return Promise.resolve();
  }

  release(claim: Claim, how: contract.Settlement = 'released'): Promise<void> {
    const held = this.#held(claim, this.now());
    if (held) this.#end(claim, held, how);
    return Promise.resolve();
  }

  settled(claim: string, ms: number): ReturnType<Store['settled']> {
    return this.#waiters.wait(claim, ms);
  }

  remove(key: string, id: string): Promise<void> {
    if (this.#entries.get(key, this.now())?.id === id) this.#entries.delete(key);
    return Promise.resolve();
  }

  invalidate(invalidation: contract.Invalidation): Promise<void> {
    const now = this.now();
    this.#versions.invalidate(invalidation, now);
    if (invalidation.lasting) this.#drops.add(invalidation.tokens, now);
    return Promise.resolve();
  }

  pin(tokens: string[], { startedAt }: contract.Since, ttl: number): Promise<string | undefined> {
    if (this.#drops.mayHold(tokens, startedAt)) return Promise.resolve(undefined);
    const now = this.now();
    this.#versions.keep([{ tokens, urlMark: String }], now, now + ttl);
    return this.stampOf(tokens);
  }

  /** Undefined if one is missing: a store too small for them all must not vouch for the rest. */
  stampOf(tokens: string[]): Promise<string | undefined> {
    return Promise.resolve(this.#versions.newest(tokens, this.now()));
  }

  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const now = this.now();
    const part = this.#parts.get(name, now);
    if (data) this.#parts.set(name, { data: ownCopy(data), expiresAt: now + ttl });
    else if (part) part.expiresAt = Math.max(part.expiresAt, now + ttl);
    return Promise.resolve(Boolean(data ?? part));
  }

  readPart(name: string): Promise<Buffer | undefined> {
    return Promise.resolve(this.#parts.get(name, this.now())?.data);
  }

  ping(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    clearInterval(this.#sweeper);
    this.#waiters.releaseAll();
    for (const items of [this.#entries, this.#parts, this.#claims]) items.clear();
    return Promise.resolve();
  }

  #sweep(): void {
    const now = this.now();
    for (const items of [this.#entries, this.#parts, this.#claims, this.#versions])
      items.sweep(now);
  }
}

const miss = (cause: MissCause) => Promise.resolve<LookupResult>({ kind: 'miss', cause });

const sent = (entry: Kept, { have }: Lookup): contract.StoredEntry => ({
  id: entry.id,
  record: entry.id === have ? undefined : entry,
});

import { decide, entryStateOf, type EntryState, type Mark, type Running } from '../decide.js';
import * as contract from '../store.js';
import type { Claim, Lookup, LookupResult, NewEntry, Store } from '../store.js';
import { Waiters } from '../waiters.js';
import { ownCopy, ExpiringLru, steadyNow } from './expiring-lru.js';
import { MemoryVersions } from './versions.js';
import { RecentDrops } from './recent-drops.js';

interface Kept extends EntryState {
  head: Buffer;
  body: Buffer;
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
    const { key, versions } = lookup;
    const now = this.now();
    const current = this.#versions.read(versions, now);
    const before = { entry: this.#entries.get(key, now), held: this.#claims.get(key, now) };
    const { verdict, entry, held } = decide(before, lookup, current, now, this.#versions.fenceMs);
    if (!entry) this.#entries.delete(key);
    else if (entry !== before.entry) this.#entries.set(key, entry);
    if (held && held !== before.held) {
      this.#claims.set(key, held);
      const displaced = before.held?.kind === 'claim' && verdict.kind !== 'running' && before.held;
      if (displaced) this.#waiters.settle(displaced.id, 'changed');
    }

    if (verdict.kind === 'hit') {
      const { stamp } = current;
      return Promise.resolve({
        kind: 'hit',
        stamp,
        first: verdict.first,
        entry: sent(verdict.entry, lookup),
      });
    }
    if (verdict.kind !== 'claimed') return Promise.resolve(verdict);
    const { claim, cause, expired: old } = verdict;
    // Tokens that were missing get their values only now.
    this.#versions.keep(versions, now, claim.expiresAt);
    const stamp = (claim.stamp = this.#versions.read(versions, now).stamp);
    const expired = old && lookup.intent === 'fill' ? sent(old, lookup) : undefined;
    return Promise.resolve({ kind: 'claimed', stamp, cause, digest: old?.digest, expired });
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

    const state = entryStateOf(entry, held, now);
    this.#entries.set(claim.key, { ...state, head: ownCopy(entry.head), body: ownCopy(body) });
    this.#versions.keep(claim.versions, now, state.expiresAt);
    this.#end(claim, held, 'changed');
    return Promise.resolve('stored');
  }

  renew(claim: Claim): Promise<boolean> {
    const now = this.now();
    const held = this.#held(claim, now);
    if (held) {
      held.expiresAt = now + claim.lease;
      this.#versions.keep(claim.versions, now, held.expiresAt);
    }
    return Promise.resolve(held?.waited === true);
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

const sent = (entry: Kept, { have }: Lookup): contract.StoredEntry => ({
  id: entry.id,
  record: entry.id === have ? undefined : entry,
});

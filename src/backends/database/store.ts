import { LRUCache } from 'lru-cache';
import { decide, entryStateOf, type EntryState, type Running, type Verdict } from '../decide.js';
import type * as contract from '../store.js';
import type { Claim, Lookup, LookupResult, NewEntry, Store } from '../store.js';
import { Waiters } from '../waiters.js';
import { ClaimWatch } from './claim-watch.js';
import type { Write } from './contract.js';
import { stateOf, writeOf, type AnyDatabase, type Row, type RowState } from './key-state.js';
import { VersionReader, type Reading } from './versions.js';

/** How long a shared database remembers a tag's invalidation. A handler that takes longer cannot have late tags. */
const DROPS_MS = 600_000;
/** Each failed attempt means that another call has changed the key. */
const MAX_ATTEMPTS = 50;

/**
 * The store on any database. Each call reads a key's row, decides, and writes the row if
 * nobody else has meanwhile. An invalidation in between needs no lock: it outdates the stamp.
 */
export class DatabaseStore implements Store {
  readonly #versions: VersionReader;
  readonly #watch: Waiters & Partial<ClaimWatch>;
  readonly #writes = new Map<string, Promise<unknown>>();
  /** A lookup waits for these, so that a client's next request finds what its last one stored or released. */
  readonly #ending = new Map<string, Promise<unknown>>();
  /** A lookup that has timed out is released, and must not claim its key afterwards. */
  readonly #released = new LRUCache<string, true>({ max: 1000 });

  constructor(
    private readonly database: AnyDatabase,
    private readonly fenceMs: number,
  ) {
    this.#versions = new VersionReader(database);
    this.#watch = database.local
      ? new Waiters()
      : new ClaimWatch(async (key) => stateOf(await this.#rowOf(key), this.now()));
  }

  now(): number {
    return this.database.now();
  }

  lookup(lookup: Lookup): Promise<LookupResult> {
    const hit = this.#repeatedHit(lookup);
    return hit ? Promise.resolve(hit) : this.#lookup(lookup);
  }

  /** The commonest lookup writes nothing, so on a local database it takes a shorter way. */
  #repeatedHit(lookup: Lookup): LookupResult | undefined {
    if (!lookup.have || lookup.joined || this.#ending.has(lookup.key)) return undefined;
    const reading = this.#versions.recall(lookup.key, lookup.versions);
    if (!reading) return undefined;
    const now = this.now();
    const { verdict } = decide(stateOf(reading.row, now), lookup, reading, now, this.fenceMs);
    return verdict.kind === 'hit' && !verdict.first
      ? resultOf(verdict, reading, lookup)
      : undefined;
  }

  async #lookup(lookup: Lookup): Promise<LookupResult> {
    const { key, intent, lease, markTtl } = lookup;
    const askedAt = this.now();
    const storing = this.#ending.get(key);
    if (storing) await storing;
    const serves = intent === 'take' || intent === 'fill';
    const unless = intent === 'prefetch' && !lookup.joined ? undefined : (lookup.have ?? '');
    let keepFor = intent === 'prefetch' ? 2 * lease : undefined;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const at = attempt > 0 || storing ? this.now() : askedAt;
      const take = serves ? { at, markedUntil: at + markTtl } : undefined;
      const answer = this.#versions.read({ key, unless, take }, lookup.versions, keepFor);
      const reading = answer instanceof Promise ? await answer : answer;
      const { row } = reading;
      const now = row?.took || reading === answer ? at : this.now();
      const state = stateOf(row, now);
      if (state.fault === 'newer-format') return { kind: 'miss', cause: state.fault };

      // A waiter that looks again just after a release is to run live, like the others.
      if (serves && !row?.took && state.released && state.released === lookup.joined) {
        this.#watch.settle(state.released, 'released');
        return { kind: 'running', claim: state.released };
      }

      const { verdict, entry, held } = decide(state, lookup, reading, now, this.fenceMs);
      if (verdict.kind === 'claimed' && this.#released.has(lookup.id)) break;
      if (verdict.kind === 'claimed' && reading.keptUntil < verdict.claim.expiresAt) {
        if (row?.took) await this.#write(key, row, state);
        keepFor = 2 * lease;
        continue;
      }
      // In a crowd of requests for one key, the mark of the first does for them all.
      const marked =
        held?.kind === 'live' && state.held?.kind === 'live' && state.held.at >= askedAt;
      const changed = entry !== state.entry || (held !== state.held && !marked) || state.fault;
      // A first use that the database took is right for a hit, and is given back otherwise.
      const writes = row?.took ? verdict.kind !== 'hit' : changed;
      const written = !writes || this.#write(key, row, { entry, held, released: state.released });
      if (written !== true && !(await written)) continue;

      const displaced = state.held?.kind === 'claim' && held !== state.held && state.held;
      if (verdict.kind === 'running') this.#watch.expect?.(verdict.claim, key);
      else if (displaced) this.#watch.settle(displaced.id, 'changed');
      if (state.fault && 'cause' in verdict) verdict.cause = state.fault;
      return resultOf(verdict, reading, lookup);
    }
    return { kind: 'miss', cause: 'overtaken' };
  }

  fulfil(claim: Claim, entry: NewEntry): ReturnType<Store['fulfil']> {
    return this.#end(claim, this.#fulfil(claim, entry));
  }

  #end<T>({ key }: Claim, work: Promise<T>): Promise<T> {
    const forget = () => this.#ending.get(key) === ending && this.#ending.delete(key);
    const ending: Promise<unknown> = work.then(forget, forget);
    this.#ending.set(key, ending);
    return work;
  }

  async #fulfil(claim: Claim, entry: NewEntry): ReturnType<Store['fulfil']> {
    const { key, versions } = claim;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { row, stamp } = await this.#versions.read({ key }, versions, entry.ttl);
      const now = this.now();
      const state = stateOf(row, now);
      const held = heldBy(state, claim);
      if (!held) break;
      const valid = stamp === held.stamp;
      if (valid && !entry.body && state.entry?.digest !== entry.digest) return 'body-needed';

      const next = valid ? entryStateOf(entry, held, now) : state.entry;
      const record = valid ? { head: entry.head, body: entry.body, late: entry.late } : undefined;
      if (!(await this.#write(key, row, { entry: next, held: undefined }, record))) continue;
      this.#watch.settle(claim.id, 'changed');
      return valid ? 'stored' : 'invalidated';
    }
    return 'lost';
  }

  async renew(claim: Claim): Promise<boolean> {
    let joined = false;
    const { key, versions, lease } = claim;
    const read = async () => (await this.#versions.read({ key }, versions, lease)).row;
    await this.#update(key, read, (state) => {
      const held = heldBy(state, claim);
      joined = held?.waited === true;
      return held && { ...state, held: { ...held, expiresAt: this.now() + lease } };
    });
    return joined;
  }

  release(claim: Claim, how: contract.Settlement = 'released'): Promise<void> {
    return this.#end(claim, this.#release(claim, how));
  }

  async #release(claim: Claim, how: contract.Settlement): Promise<void> {
    const { key, id } = claim;
    this.#released.set(id, true);
    await this.#writes.get(key);
    const released = how === 'released' ? id : undefined;
    const ended = await this.#update(
      key,
      () => this.#rowOf(key),
      (state) => heldBy(state, claim) && { entry: state.entry, held: undefined, released },
    );
    if (ended) this.#watch.settle(id, how);
  }

  settled(claim: string, ms: number): ReturnType<Store['settled']> {
    return this.#watch.wait(claim, ms);
  }

  async remove(key: string, id: string): Promise<void> {
    await this.#update(
      key,
      () => this.#rowOf(key),
      (state) => (state.entry?.id === id ? { ...state, entry: undefined } : undefined),
    );
  }

  invalidate(invalidation: contract.Invalidation): Promise<void> {
    const remembers = invalidation.lasting && !this.database.local;
    return this.database.invalidate(invalidation, this.fenceMs + (remembers ? DROPS_MS : 0));
  }

  async pin(
    tokens: string[],
    { startedAt }: contract.Since,
    ttl: number,
  ): Promise<string | undefined> {
    const late = await this.#versions.readLate(tokens, ttl);
    const remembered = this.database.local !== undefined || this.now() - startedAt < DROPS_MS;
    return late && remembered && late.invalidatedAt <= startedAt ? late.stamp : undefined;
  }

  async stampOf(tokens: string[]): Promise<string | undefined> {
    return (await this.#versions.readLate(tokens))?.stamp;
  }

  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    return this.database.writePart(name, data, ttl);
  }

  readPart(name: string): Promise<Buffer | undefined> {
    return this.database.readPart(name);
  }

  ping(): Promise<void> {
    return this.database.ping();
  }

  pulse(): Promise<unknown> {
    return this.database.pulse?.() ?? this.ping();
  }

  /** The database is its opener's to close. */
  close(): Promise<void> {
    this.#watch.releaseAll();
    return Promise.resolve();
  }

  async #rowOf(key: string): Promise<Row | undefined> {
    return (await this.database.read({ key, tokens: [], marks: [] })).row;
  }

  /** False if `change` found nothing to do. */
  async #update(
    key: string,
    read: () => Promise<Row | undefined>,
    change: (state: RowState) => RowState | undefined,
  ): Promise<boolean> {
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const row = await read();
      const next = change(stateOf(row, this.now()));
      if (!next) break;
      if (await this.#write(key, row, next)) return true;
    }
    return false;
  }

  /** False if the row has changed since it was read, or is being changed by this process. */
  #write(
    key: string,
    row: Row | undefined,
    state: RowState,
    record?: Write['record'],
  ): boolean | Promise<boolean> {
    const other = this.#writes.get(key);
    if (other) return other.then(() => false);
    const write = writeOf(key, row, state, this.now(), Boolean(this.database.local));
    write.record = record;
    const writing = this.database.write(write);
    if (typeof writing === 'boolean') return writing;
    const forget = () => this.#writes.delete(key);
    this.#writes.set(key, writing.then(forget, forget));
    return writing;
  }
}

function heldBy({ held, lapsed }: RowState, { id }: Claim): Running | undefined {
  const claim = held ?? lapsed;
  return claim?.kind === 'claim' && claim.id === id ? claim : undefined;
}

function resultOf(
  verdict: Verdict<EntryState>,
  { row, stamp }: Reading,
  lookup: Lookup,
): LookupResult {
  // A record that has gone missing opens as a damaged one.
  const sent = ({ id }: EntryState) => ({
    id,
    record: id === lookup.have ? undefined : (row?.record ?? NO_RECORD),
  });
  if (verdict.kind === 'hit') {
    return {
      kind: 'hit',
      stamp,
      first: verdict.first,
      late: row?.late,
      entry: sent(verdict.entry),
    };
  }
  if (verdict.kind !== 'claimed') return verdict;
  const { cause, expired: old } = verdict;
  const expired = old && lookup.intent === 'fill' ? sent(old) : undefined;
  return { kind: 'claimed', stamp, cause, digest: old?.digest, expired };
}

const NO_RECORD = { head: Buffer.alloc(0), body: Buffer.alloc(0) };

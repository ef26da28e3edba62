import { finishesWithin, until, within } from '../config/timing.js';
import type { Claim, Invalidation, Lookup, LookupResult, NewEntry, Since, Store } from './store.js';
import { steadyNow } from './memory/expiring-lru.js';
import { standIn } from './stand-in.js';
import { pinTokens, stampOfTokens } from './late-tokens.js';
import { StallWatch } from './stall-watch.js';

const FAILURES_TO_OPEN = 3;
const PROBE_MS = 50;
/** While the store refuses invalidations, and this process has none of its own to deliver. */
const REFUSED_PROBE_MS = 250;
const HEARTBEAT_MS = 500;
/** After an outage or a stall, other processes get this long to deliver the invalidations that they owe. */
const HOLD_OFF_MS = 600;
/** Past this many, what is owed becomes one invalidation of everything. */
const MAX_OWED = 10_000;

export class StoreUnavailable extends Error {
  override name = 'StoreUnavailable';
}

/** The store answered promptly that it will not do this. */
export class StoreRefusal extends Error {
  override name = 'StoreRefusal';
}

const isRefusal = (error: unknown) =>
  error instanceof StoreRefusal || (error instanceof Error && error.name === 'ReplyError');

export interface RemoteStore extends Store {
  /** A cheaper `ping`, which waits for whatever an invalidation would wait for. */
  pulse?(): Promise<unknown>;
}

export interface GuardOptions {
  timeout: number;
  onFailure(error: unknown): void;
  onBreaker(state: 'open' | 'closed'): void;
  /** An invalidation will never be delivered, because the store is closed. */
  onLost(): void;
  /**
   * An invalidation was not confirmed. Called before its sender hears of that. It warns
   * every other process, so none has to watch for stalls.
   */
  onUndelivered?: (() => void) | undefined;
}

/**
 * The one timeout and breaker around a remote store. It probes in the background, so no request
 * pays for finding out whether the store is back, and it serves nothing while it owes the store
 * an invalidation or the store may have missed one.
 */
export class GuardedStore implements Store {
  #state: 'starting' | 'closed' | 'open' | 'ended' = 'starting';
  #failures = 0;
  #holdOffUntil = 0;
  #owed: Invalidation[] = [];
  #owedNames = 0;
  /** Counts the signs of a refused invalidation since everything was last dropped. */
  #refusals = 0;
  #timer: NodeJS.Timeout | undefined;
  readonly #stalls: StallWatch | undefined;
  #loading: Promise<void> | undefined;
  /** When the store's code had been loaded, and its first attempt to connect began. */
  loadedAt = Infinity;
  private store: RemoteStore;

  constructor(
    store: RemoteStore | Promise<RemoteStore>,
    private readonly options: GuardOptions,
  ) {
    const pulse = async () => !this.open && (this.store.pulse?.() ?? this.store.ping());
    if (!options.onUndelivered) this.#stalls = new StallWatch(pulse, options.timeout, HOLD_OFF_MS);
    this.store = store instanceof Promise ? standIn(store, { now: steadyNow }) : store;
    if (store instanceof Promise) this.#loading = store.then((loaded) => this.#begin(loaded));
    else this.#begin(store);
  }

  get open(): boolean {
    return this.#state !== 'closed';
  }

  /** Open because the store failed, not because this process is starting. */
  get tripped(): boolean {
    return this.#state === 'open';
  }

  get serving(): boolean {
    if (this.open || this.#behind || this.#stalls?.suspect) return false;
    return performance.now() >= this.#holdOffUntil;
  }

  get #behind(): boolean {
    return this.#owed.length > 0 || this.#refusals > 0;
  }

  /**
   * The store answers, but refuses invalidations. Nobody knows which ones, or whether their senders
   * will live to deliver them, so this process drops every entry before it serves another.
   */
  distrust(): void {
    if (this.#state === 'starting') this.#state = 'closed';
    if (!this.#behind && this.#timer && this.#state === 'closed') this.#schedule(PROBE_MS);
    this.#refusals += 1;
  }

  /** Closes the store, and goes on with another way to the same data. What is owed stays owed. */
  replace(open: () => Store): void {
    if (this.#state === 'ended') return;
    void this.store.close();
    this.store = open();
  }

  now(): number {
    return this.store.now();
  }

  async lookup(lookup: Lookup): Promise<LookupResult> {
    if (lookup.intent !== 'prefetch' && !this.serving) return unavailable();
    try {
      const result = await this.#call(async () => this.store.lookup(lookup));
      // Another process's warning can arrive, or a stall be noticed, while the lookup is under way.
      const doubted = result.kind === 'hit' && (this.#refusals > 0 || this.#stalls?.suspect);
      return doubted ? unavailable() : result;
    } catch (error) {
      // A late lookup may still take the claim, and others would wait for nothing.
      const claims = lookup.intent === 'fill' || lookup.intent === 'prefetch';
      if (claims && !this.open) this.store.release(lookup).catch(() => undefined);
      throw error;
    }
  }

  fulfil(claim: Claim, entry: NewEntry): ReturnType<Store['fulfil']> {
    return this.#call(() => this.store.fulfil(claim, entry));
  }

  renew(claim: Claim): ReturnType<Store['renew']> {
    return this.#call(() => this.store.renew(claim));
  }

  release(...args: Parameters<Store['release']>): Promise<void> {
    return this.#call(() => this.store.release(...args));
  }

  settled(claim: string, ms: number): ReturnType<Store['settled']> {
    return within(ms + this.options.timeout, this.store.settled(claim, ms)).catch(() => undefined);
  }

  remove(key: string, id: string): Promise<void> {
    return this.#call(() => this.store.remove(key, id));
  }

  pin(tokens: string[], since: Since, ttl: number): Promise<string | undefined> {
    return this.#call(() => pinTokens(this.store, tokens, since, ttl));
  }

  stampOf(tokens: string[]): Promise<string | undefined> {
    return this.#call(() => stampOfTokens(this.store, tokens));
  }

  writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    return this.#call(() => this.store.writePart(name, data, ttl));
  }

  readPart(name: string): Promise<Buffer | undefined> {
    return this.#call(() => this.store.readPart(name));
  }

  ping(): Promise<void> {
    return this.#call(() => this.store.ping());
  }

  /** Rejects if the invalidation was not confirmed. It is then owed, and delivered later. */
  async invalidate(invalidation: Invalidation): Promise<void> {
    if (this.#state === 'starting') {
      // Other processes are serving, and the store is not to blame for the time that loading takes.
      await this.#loading;
      await finishesWithin(this.options.timeout, this.started());
    }
    try {
      await this.#call(() => this.store.invalidate(invalidation));
    } catch (error) {
      this.options.onUndelivered?.();
      if (this.#state === 'ended') this.options.onLost();
      else this.#owe(invalidation);
      throw error;
    }
  }

  /** Resolves once the first attempts to reach the store have succeeded or been given up. */
  started(): Promise<void> {
    return until(() => this.#state !== 'starting');
  }

  async close(): Promise<void> {
    if (this.#loading) await this.#loading;
    clearTimeout(this.#timer);
    this.#stalls?.stop();
    this.#state = 'ended';
    if (this.#owed.length > 0) await this.#deliver().catch(() => this.options.onLost());
    await this.store.close();
  }

  #begin(store: RemoteStore): void {
    this.store = store;
    this.#loading = undefined;
    this.loadedAt = performance.now();
    void this.#probe();
  }

  async #call<T>(work: () => Promise<T>): Promise<T> {
    if (this.open) return unavailable();
    try {
      const result = await within(this.options.timeout, work());
      this.#failures = 0;
      return result;
    } catch (error) {
      this.#failed(error);
      throw new StoreUnavailable('the store failed', { cause: error });
    }
  }

  #failed(error: unknown): void {
    if (this.#state === 'open' || this.#state === 'ended') return;
    if (this.#state === 'starting' && performance.now() - this.loadedAt < 2000) return;
    this.options.onFailure(error);
    // A refusal, such as "out of memory", comes promptly and leaves hits working.
    if (isRefusal(error) && this.#state === 'closed') {
      this.#failures = 0;
      return;
    }
    if (++this.#failures < FAILURES_TO_OPEN) return;
    this.#state = 'open';
    if (this.#timer) this.#schedule(PROBE_MS);
    this.options.onBreaker('open');
  }

  #owe(invalidation: Invalidation): void {
    this.#owed.push(invalidation);
    this.#owedNames += 1 + invalidation.tokens.length + invalidation.urlMarks.length;
    if (this.#owedNames > MAX_OWED) {
      this.#owed = [{ all: true, tokens: [], urlMarks: [] }];
      this.#owedNames = 1;
    }
    const first = this.#owed.length === 1;
    if (first && this.#timer && this.#state === 'closed') this.#schedule(0);
  }

  async #deliver(): Promise<void> {
    const sent = new Set(this.#owed);
    const refusals = this.#refusals;
    const merged = {
      all: refusals > 0 || this.#owed.some(({ all }) => all),
      tokens: [...new Set(this.#owed.flatMap(({ tokens }) => tokens))],
      urlMarks: this.#owed.flatMap(({ urlMarks }) => urlMarks),
      lasting: this.#owed.some(({ lasting }) => lasting),
    };
    await within(Math.max(this.options.timeout, 1000), this.store.invalidate(merged));
    if (this.#refusals === refusals) this.#refusals = 0;
    this.#owed = this.#owed.filter((owed) => !sent.has(owed));
    if (this.#owed.length === 0) this.#owedNames = 0;
  }

  async #probe(): Promise<void> {
    this.#timer = undefined;
    try {
      await within(this.options.timeout, this.store.ping());
      if (this.#behind) await this.#deliver();
      this.#reached();
      this.#schedule(this.#behind ? 0 : HEARTBEAT_MS);
    } catch (error) {
      this.#failed(error);
      const refused = this.#state === 'closed' && this.#refusals > 0 && this.#owed.length === 0;
      this.#schedule(this.#state === 'starting' ? 5 : refused ? REFUSED_PROBE_MS : PROBE_MS);
    }
  }

  #reached(): void {
    const was = this.#state;
    if (was === 'ended') return;
    this.#failures = 0;
    this.#state = 'closed';
    if (was !== 'open') return;
    this.#holdOffUntil = performance.now() + HOLD_OFF_MS;
    this.options.onBreaker('closed');
  }

  #schedule(ms: number): void {
    clearTimeout(this.#timer);
    if (this.#state !== 'ended') this.#timer = setTimeout(() => void this.#probe(), ms).unref();
  }
}

const UNAVAILABLE = new StoreUnavailable('the store is not available');
const unavailable = () => Promise.reject<never>(UNAVAILABLE);

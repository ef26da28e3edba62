import type { Entries, Found, Hit, Request } from '../entries/entries.js';
import type { HeldClaim } from '../entries/held-claim.js';
import { addressOf, type Address } from '../entries/key.js';
import type { Keyring } from '../entries/keyring.js';
import type { Events } from '../events/events.js';
import { messageOf, type Log } from '../events/log.js';
import { reportOutcome } from '../jobs/report.js';
import { reportFault } from '../request/faults.js';
import { stateOf } from '../request/state.js';
import { decodeValue, encodeValue } from './format.js';
import type { Asked } from './options.js';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { TimeoutError, within } from '../config/timing.js';

const ABOUT = { rule: undefined, route: '(values)' };
const MAX_PUT_TRIES = 5;
const ANYONE = { differing: () => undefined, unaccounted: () => [], valueOf: () => '' };
const NO_RESPONSE = { status: 200, set: [], appended: [], removed: [], vary: [], variant: [] };

/** Each value has a tag of its own, by which it is forgotten, and with it the responses made of it. */
const ownTag = (key: string) => `(value) ${key}`;

export interface StoredValuesParts {
  settings: { ttl: number; maxSize: number; replicaLag: number; version?: string | undefined };
  entries: Entries;
  keyring: Keyring;
  events: Events;
  log: Log;
  now: () => number;
  /** Rejects if that is not certain. */
  dropTags: (tags: string[]) => Promise<void>;
  isClosed: () => boolean;
}

type Load = () => unknown;

/** Values as entries: the same claims share their loads, and the same tokens fence them. */
export class StoredValues {
  /** The loads that this process runs under a claim, so that its other callers share a failure too. */
  readonly #loads = new Map<string, Promise<unknown>>();
  readonly #refreshing = new Set<string>();

  constructor(private readonly parts: StoredValuesParts) {}

  async remember(asked: Asked, load: Load): Promise<unknown> {
    const { key } = asked;
    this.#tagResponse(asked, asked.tags);
    let found = await this.#find(asked, { intent: 'fill' });
    if (found?.kind === 'miss' && found.cause === 'running') {
      const since = performance.now();
      await this.#ownLoad(asked);
      // Its result may have been fenced meanwhile, and only the store can tell.
      found = await this.#find(asked, { intent: 'fill', waits: true });
      if (found?.kind === 'hit') found.waitedMs = performance.now() - since;
    }
    const used = found?.kind === 'hit' && this.#use(asked, found);
    if (used && found?.kind === 'hit') {
      if (this.parts.now() >= found.entry.head.freshUntil) void this.#refresh(asked, found, load);
      return used.value;
    }
    this.#missed(found);
    if (found?.kind !== 'claimed') return load();

    const loading = this.#load(asked, found.claim, load);
    this.#loads.set(key, loading);
    return loading.finally(() => this.#loads.get(key) === loading && this.#loads.delete(key));
  }

  async get(asked: Asked): Promise<unknown> {
    this.#tagResponse(asked, []);
    const found = await this.#find(asked, { intent: 'peek' });
    const used = found?.kind === 'hit' && this.#use(asked, found);
    return used ? used.value : this.#missed(found);
  }

  async put(asked: Asked, value: unknown): Promise<void> {
    const body = this.#encode(value);
    if (typeof body === 'string') throw new TypeError(`forefetch: values.put(): ${body}`);
    // A load or another `put` may take the key in between, and is then fenced in its turn.
    for (let tries = 0; tries <= MAX_PUT_TRIES; tries++) {
      await this.forget(asked.key);
      if (tries === MAX_PUT_TRIES) return;
      // The value is given, so no replica can be behind it.
      const startedAt = this.parts.now();
      const found = await this.#find(asked, { intent: 'prefetch', renews: true, startedAt });
      if (found?.kind === 'claimed') return this.#store(asked, found.claim, body, 0);
    }
  }

  forget(key: string): Promise<void> {
    return this.parts.dropTags([ownTag(key)]);
  }

  /** Waits for the load that this process runs, if it does, and rejects as that does. */
  async #ownLoad({ key, timeout }: Asked): Promise<void> {
    // Its caller may have heard from the store in the same turn.
    await nextTurn();
    const loading = this.#loads.get(key);
    try {
      if (loading) await within(timeout, loading);
    } catch (error) {
      if (!(error instanceof TimeoutError)) throw error;
    }
  }

  #addressOf({ key }: Asked): Address {
    const { keyring, settings } = this.parts;
    const facets = [['value()', key] as const, ['version()', settings.version ?? ''] as const];
    const tags = [ownTag(key)];
    const audience = { kind: 'public' } as const;
    return addressOf(keyring, { audience, url: '', route: ABOUT.route, facets, tags }, true);
  }

  /** Undefined if the store is away. */
  async #find(
    asked: Asked,
    how: Partial<Request> & Pick<Request, 'intent'>,
  ): Promise<Found | undefined> {
    const { entries, settings, events, now, isClosed } = this.parts;
    if (isClosed()) return undefined;
    const request = {
      startedAt: now() - settings.replicaLag,
      timeout: asked.timeout,
      waits: false,
      sender: ANYONE,
    };
    try {
      return await entries.find(this.#addressOf(asked), Object.assign(request, how));
    } catch (error) {
      return void reportFault(events, ABOUT.route, error);
    }
  }

  #tagResponse({ req, key }: Asked, tags: readonly string[]): void {
    if (req) stateOf(req)?.addTags([ownTag(key), ...tags]);
  }

  /** Undefined for one that a newer Node has written. */
  #use(asked: Asked, { entry, first, waitedMs }: Hit): { value: unknown } | undefined {
    const { events, now } = this.parts;
    const { handlerMs, storedAt, freshUntil, usableUntil: expiresAt, late } = entry.head;
    let value: unknown;
    try {
      value = decodeValue(entry.body);
    } catch {
      return undefined;
    }
    this.#tagResponse(asked, late?.tags ?? []);
    const savedMs = Math.max(0, handlerMs - (waitedMs ?? 0));
    // No spread here: in Node 20, one that further properties follow costs microseconds.
    const { rule, route } = ABOUT;
    const served = <Reason extends string>(reason: Reason) => {
      return { rule, route, handlerMs, savedMs, first, storedAt, expiresAt, reason };
    };
    if (waitedMs !== undefined) events.emit('joined', served('running'));
    else events.emit('hit', served(now() < freshUntil ? 'fresh' : 'stale'));
    return { value };
  }

  #missed(found: Found | undefined): undefined {
    const reason = found?.kind === 'hit' ? 'newer-format' : (found?.cause ?? 'store-unavailable');
    return void this.parts.events.emit('miss', { ...ABOUT, reason });
  }

  async #load(asked: Asked, claim: HeldClaim, load: Load): Promise<unknown> {
    const { events, log } = this.parts;
    const startedAt = performance.now();
    let value: unknown;
    try {
      value = await load();
    } catch (error) {
      void claim.release('changed');
      throw error;
    }
    const handlerMs = performance.now() - startedAt;
    const body = this.#encode(value);
    if (typeof body !== 'string') await this.#store(asked, claim, body, handlerMs);
    else {
      await claim.withdraw();
      log.write('warn', `value ${body}`, `a value is not stored, because ${body}`);
      events.emit('uncacheable', { ...ABOUT, reason: 'refused', handlerMs, detail: body });
    }
    return value;
  }

  /** Text says why it cannot be stored. */
  #encode(value: unknown): Buffer | string {
    if (value === undefined) return 'it is undefined. Give null for "none".';
    try {
      const body = encodeValue(value);
      return body.length > this.parts.settings.maxSize ? 'it is over "maxSize". Raise that.' : body;
    } catch (error) {
      return messageOf(error);
    }
  }

  /** Never rejects. */
  async #store(asked: Asked, claim: HeldClaim, body: Buffer, handlerMs: number): Promise<void> {
    const { settings, events, now } = this.parts;
    const storedAt = Math.floor(now());
    const freshUntil = storedAt + (asked.lifetime ?? settings.ttl);
    const expiresAt = freshUntil + asked.grace;
    const times = { storedAt, freshUntil, usableUntil: expiresAt, keptUntil: expiresAt };
    const head = { ...NO_RESPONSE, ...times, once: false, rule: undefined, handlerMs };
    const result = await claim.fulfil(head, body, asked.tags).catch(() => undefined);
    reportOutcome(
      events,
      ABOUT,
      result === 'stored'
        ? { kind: result, handlerMs, storedAt, expiresAt, bytes: body.length }
        : { kind: 'dropped', reason: result ? 'invalidated' : 'store-unavailable', handlerMs },
    );
  }

  /** Never rejects: the old value stays for the rest of its grace. */
  async #refresh(asked: Asked, { entry: { id } }: Hit, load: Load): Promise<void> {
    if (this.#refreshing.has(id)) return;
    this.#refreshing.add(id);
    try {
      const found = await this.#find(asked, { intent: 'prefetch', replaces: id });
      if (found?.kind === 'claimed') await this.#load(asked, found.claim, load);
    } catch (error) {
      reportFault(this.parts.events, ABOUT.route, error);
    }
    this.#refreshing.delete(id);
  }
}

import type { Entries, Found, Hit, Request } from '../entries/entries.js';
import type { HeldClaim } from '../entries/held-claim.js';
import { addressOf, type Address } from '../entries/key.js';
import type { Keyring } from '../entries/keyring.js';
import type { Events } from '../events/events.js';
import { messageOf, type Log } from '../events/log.js';
import { reportOutcome } from '../jobs/report.js';
import { reportFault } from '../request/faults.js';
import { currentScope, Scope, within } from '../track/scope.js';
import type { Tracked, Tracker } from '../track/tracker.js';
import { decodeValue, encodeValue } from './format.js';
import { Nesting, Run } from './nesting.js';
import { MAX_LATE_TAGS } from '../entries/invalidation.js';
import type { Asked } from './options.js';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { finishesWithin } from '../config/timing.js';

const ABOUT = { rule: undefined, route: '(values)' };
const MAX_PUT_TRIES = 30;
/** A claim that outlasts this many tries is a load's, not another `put`'s. */
const PUT_PATIENCE = 5;
const PUT_PAUSE_MS = 10;
const TOO_MANY_TAGS = `it has over ${MAX_LATE_TAGS} tags, with those of the values that it reads. Read fewer.`;
const UNTRACKED = 'a write to what it read may yet commit, or its reads are not all known.';
const ANYONE = { differing: () => undefined, unaccounted: () => [], valueOf: () => '' };
const NO_RESPONSE = { status: 200, set: [], appended: [], removed: [], vary: [], variant: [] };

/** Each value has a tag of its own, by which it is forgotten, and with it the responses made of it. */
export const ownTag = (key: string) => `(value) ${key}`;

export interface StoredValuesParts {
  settings: { ttl: number; maxSize: number; replicaLag: number; version?: string | undefined };
  entries: Entries;
  tracker: Tracker | undefined;
  keyring: Keyring;
  events: Events;
  log: Log;
  now: () => number;
  /** Rejects if that is not certain. */
  dropTags: (tags: string[]) => Promise<void>;
  /** A response is being made of a value. */
  onResponse: () => void;
  isClosed: () => boolean;
}

type Load = () => unknown;

/** A call of `remember`, and the load that it comes from. */
interface Call {
  asked: Asked;
  inside: Run | undefined;
  load: Load;
}

interface Loaded {
  value: unknown;
  /** Text says why it cannot be stored. */
  body: Buffer | string;
  tags: string[];
}

/** One caller's turn to load a key, or to wait for another process. This process's others wait for it. */
interface Turn {
  /** When its load began, by `#order`; 0 until then. */
  began: number;
  overdueAt: number;
  over: boolean;
  result: Promise<Loaded | Hit>;
}

/** Values as entries: the same claims share their loads, and the same tokens fence them. */
export class StoredValues {
  /** For each key that is being asked for: how many ask, and the latest turn that one has taken. */
  readonly #asking = new Map<string, { callers: number; turn?: Turn }>();
  readonly #refreshing = new Set<string>();
  readonly #nesting = new Nesting();
  #order = 0;

  constructor(private readonly parts: StoredValuesParts) {}

  async remember(asked: Asked, load: Load): Promise<unknown> {
    const inside = this.#nesting.current;
    if (inside && this.#nesting.waitsFor(asked.key, inside)) return this.#withinOwnLoad(asked);
    this.#depend(asked, inside, [ownTag(asked.key), ...asked.tags]);
    inside?.awaits.add(asked);
    const asking = this.#asking.get(asked.key) ?? { callers: 0 };
    if (asking.callers++ === 0) this.#asking.set(asked.key, asking);
    try {
      return await this.#remember({ asked, inside, load });
    } finally {
      inside?.awaits.delete(asked);
      if (--asking.callers === 0) this.#asking.delete(asked.key);
    }
  }

  async get(asked: Asked): Promise<unknown> {
    const inside = this.#nesting.current;
    this.#depend(asked, inside, [ownTag(asked.key)]);
    const found = await this.#find(asked, { intent: 'peek' });
    const used = found?.kind === 'hit' && this.#use(asked, inside, found);
    return used ? used.value : this.#missed(found);
  }

  async put(asked: Asked, value: unknown): Promise<void> {
    const body = this.#encode(value);
    if (typeof body === 'string') throw new TypeError(`forefetch: values.put(): ${body}`);
    await this.forget(asked.key);
    // Forgetting at each try would have simultaneous calls fence each other for good.
    for (let tries = 0, blocked = 0; tries < MAX_PUT_TRIES; tries++) {
      // The value is given, so no replica can be behind it.
      const startedAt = this.parts.now();
      const found = await this.#find(asked, { intent: 'prefetch', renews: true, startedAt });
      if (!found) return;
      if (found.kind === 'claimed') {
        if (await this.#store(asked, found.claim, body, asked.tags, 0)) return;
      } else if (found.kind === 'miss' && found.cause === 'running' && ++blocked > PUT_PATIENCE) {
        blocked = 0;
        await this.forget(asked.key);
      } else await sleep(PUT_PAUSE_MS * (1 + Math.random()));
    }
  }

  forget(key: string): Promise<void> {
    return this.parts.dropTags([ownTag(key)]);
  }

  /** A refresh may read the value that it replaces. Any other load would wait for itself. */
  async #withinOwnLoad(asked: Asked): Promise<unknown> {
    const value = await this.get(asked);
    if (value !== undefined) return value;
    throw new Error(
      'forefetch: values.remember(): a load asks for its own key, directly or through another value, and would wait for itself. Give the inner call another key.',
    );
  }

  async #remember(call: Call): Promise<unknown> {
    const { asked } = call;
    const arrived = ++this.#order;
    const deadline = performance.now() + asked.timeout;
    let since: number | undefined;
    for (;;) {
      const found = await this.#find(asked, { intent: 'fill' });
      if (found?.kind === 'hit') return this.#answer(call, found, since);
      if (!found) return (await this.#loadMissed(call, found)).value;
      since ??= performance.now();
      const isRunning = found.cause === 'running';
      // The claim's holder may have heard from the store in the same turn.
      if (isRunning) await nextTurn();
      const turn = this.#asking.get(asked.key)?.turn;
      const left = Math.min(deadline, turn?.overdueAt ?? 0) - performance.now();
      if (!turn || left <= 0 || !((isRunning && !turn.over) || turn.began > arrived))
        return this.#takeTurn(call, found, deadline, since);
      if (found.kind === 'claimed') await found.claim.release('changed');

      if (!(await finishesWithin(left, turn.result))) continue;
      const result = await turn.result;
      if ('kind' in result) continue;
      if (typeof result.body === 'string') return (await this.#loadMissed(call, found)).value;
      // A load that began before this call may have been fenced, and only the store can tell.
      if (turn.began < arrived) continue;
      // One that began after it is as new as its own would have been, whatever was dropped since.
      const stored = await this.#find(asked, { intent: 'peek' });
      if (stored?.kind === 'hit') return this.#answer(call, stored, since);
      this.#missed(stored);
      this.#depend(asked, call.inside, result.tags);
      return decodeValue(result.body);
    }
  }

  async #takeTurn(call: Call, first: Found, deadline: number, since: number): Promise<unknown> {
    const { key, timeout } = call.asked;
    const turn = { began: 0, overdueAt: performance.now() + timeout, over: false };
    const take = async () => {
      const waits = first.kind === 'miss' && first.cause === 'running';
      const found =
        waits && performance.now() < deadline
          ? await this.#find(call.asked, { intent: 'fill', waits })
          : first;
      if (found?.kind === 'hit') return found;
      turn.began = ++this.#order;
      turn.overdueAt = performance.now() + timeout;
      return this.#loadMissed(call, found);
    };
    const taken = Object.assign(turn, { result: take() });
    const asking = this.#asking.get(key);
    if (asking) asking.turn = taken;
    // It stays for those who were told of its claim, and are about to look for it.
    const end = () => (turn.over = true);
    const result = await taken.result.finally(() => setImmediate(end));
    return 'kind' in result ? this.#answer(call, result, since) : result.value;
  }

  async #answer(call: Call, hit: Hit, waitingSince: number | undefined): Promise<unknown> {
    if (waitingSince !== undefined) hit.waitedMs = performance.now() - waitingSince;
    const used = this.#use(call.asked, call.inside, hit);
    if (!used) return (await this.#loadMissed(call, hit)).value;
    if (this.parts.now() >= hit.entry.head.freshUntil) void this.#refresh(call, hit);
    return used.value;
  }

  #loadMissed({ asked, inside, load }: Call, found: Found | undefined): Promise<Loaded> {
    this.#missed(found);
    const claim = found?.kind === 'claimed' ? found.claim : undefined;
    return this.#load(new Run(asked, inside), claim, load);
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

  #depend(asked: Asked, inside: Run | undefined, tags: readonly string[]): void {
    if (asked.req) this.parts.onResponse();
    this.#nesting.depend(asked, inside, tags);
    this.parts.tracker?.inherit(tags);
  }

  /** Undefined for one that a newer Node has written. */
  #use(
    asked: Asked,
    inside: Run | undefined,
    { entry, first, waitedMs }: Hit,
  ): { value: unknown } | undefined {
    const { events, now } = this.parts;
    const { handlerMs, storedAt, freshUntil, usableUntil: expiresAt, late } = entry.head;
    let value: unknown;
    try {
      value = decodeValue(entry.body);
    } catch {
      return undefined;
    }
    if (late) this.#depend(asked, inside, late.tags);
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

  async #load(run: Run, claim: HeldClaim | undefined, load: Load): Promise<Loaded> {
    const { events, log, tracker } = this.parts;
    const startedAt = performance.now();
    const caller = run.isBackground ? undefined : currentScope();
    const scope = tracker && new Scope();
    if (scope) {
      caller?.dependOn(scope);
      scope.countsFor = caller?.countsFor ?? caller;
      scope.onWrite = (write) => caller?.onWrite?.(write);
    }
    let value: unknown;
    let tracked: Tracked | undefined;
    try {
      value = await within(scope, () => this.#nesting.run(run, load));
      tracked = scope && (await tracker.trackedOf(scope, startedAt));
    } catch (error) {
      void claim?.release('changed');
      throw error;
    } finally {
      scope?.close();
    }
    const handlerMs = performance.now() - startedAt;
    const tags = [...new Set([...run.tags, ...(tracked?.tags ?? [])])];
    const fault = tags.length > MAX_LATE_TAGS ? TOO_MANY_TAGS : scope && !tracked && UNTRACKED;
    const body = fault || this.#encode(value);
    if (!claim) return { value, body, tags };
    if (typeof body !== 'string')
      await this.#store(run.asked, claim, body, tags, handlerMs, tracked);
    else {
      await claim.withdraw();
      log.write('warn', `value ${body}`, `a value is not stored, because ${body}`);
      events.emit('uncacheable', { ...ABOUT, reason: 'refused', handlerMs, detail: body });
    }
    return { value, body, tags };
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

  /** False if it was fenced. Never rejects. */
  async #store(
    asked: Asked,
    claim: HeldClaim,
    body: Buffer,
    tags: readonly string[],
    handlerMs: number,
    tracked?: Tracked,
  ): Promise<boolean> {
    const { settings, events, now } = this.parts;
    const storedAt = Math.floor(now());
    const freshUntil = storedAt + (asked.lifetime ?? settings.ttl) - (tracked?.reusedMs ?? 0);
    const expiresAt = freshUntil + asked.grace;
    const times = { storedAt, freshUntil, usableUntil: expiresAt, keptUntil: expiresAt };
    const head = { ...NO_RESPONSE, ...times, once: false, rule: undefined, handlerMs };
    const readAt = tracked && now() - tracked.age() - settings.replicaLag;
    const result = await claim.fulfil(head, body, tags, readAt).catch(() => undefined);
    reportOutcome(
      events,
      ABOUT,
      result === 'stored'
        ? { kind: result, handlerMs, storedAt, expiresAt, bytes: body.length }
        : { kind: 'dropped', reason: result ? 'invalidated' : 'store-unavailable', handlerMs },
    );
    return result === 'stored' || result === undefined;
  }

  /** Never rejects: the old value stays for the rest of its grace. */
  async #refresh({ asked, load }: Call, { entry: { id } }: Hit): Promise<void> {
    if (this.#refreshing.has(id)) return;
    this.#refreshing.add(id);
    const ended = new AbortController();
    try {
      const found = await this.#find(asked, { intent: 'prefetch', replaces: id });
      if (found?.kind !== 'claimed') return;
      // The response that asked is made of the old value, and takes no tags from this run.
      const run = new Run({ ...asked, req: undefined }, undefined, true);
      const overdue = sleep(asked.timeout, true, { ref: false, signal: ended.signal });
      if ((await Promise.race([this.#load(run, found.claim, load), overdue])) !== true) return;
      this.#nesting.end(run);
      await found.claim.release();
      throw new Error(`a value's refresh did not end within its timeout of ${asked.timeout} ms`);
    } catch (error) {
      reportFault(this.parts.events, ABOUT.route, error);
    } finally {
      ended.abort();
      this.#refreshing.delete(id);
    }
  }
}

import type { SkipReason, Unstorable } from './reasons.js';
import { didYouMean } from '../config/nearest.js';
import { messageOf, type Log } from './log.js';

/** What every event carries. Nothing in an event holds a credential or a query value. */
export interface PrefetchEvent<Reason extends string = string> {
  /** The rule's name, or `METHOD /pattern` for a rule without one. */
  rule: string | undefined;
  /** The position among the rule's targets, from 0. */
  target?: number | undefined;
  /** The position among that target's requests, from 1 for the second. */
  item?: number | undefined;
  /** True if the client had lately left many prefetches unused. Such prefetches are judged apart. */
  overShare?: boolean | undefined;
  /** A route pattern: the trigger's for a whole job, otherwise the target's. */
  route: string | undefined;
  /** True for a prefetch that followed from another prefetch, and for its use. */
  chained?: boolean | undefined;
  reason: Reason;
  /** A sentence for people; its wording may change. */
  detail?: string | undefined;
  /** The request's path, without its query. */
  path?: string | undefined;
}

export type DropReason =
  | 'deadline'
  | 'queue-full'
  | 'user-rate'
  | 'queue-unavailable'
  | 'store-unavailable'
  | 'overtaken'
  | 'invalidated'
  | 'paused'
  | 'throttled'
  | 'busy'
  | 'budget'
  | 'closing';

export type Skip = SkipReason | 'not-a-target' | 'already-stored' | 'already-running';

export interface Timed {
  /** How long the handler took, in milliseconds. */
  handlerMs: number;
}

/** When the entry was stored and when it runs out, in milliseconds since 1970. */
export interface Dated {
  storedAt: number;
  expiresAt: number;
}

export interface Served extends Timed, Dated {
  /** The wait that this request was spared, in milliseconds. */
  savedMs: number;
  /** With `track`: the queries that the entry's handler made. */
  savedQueries?: number | undefined;
  /** False when a `cache()` entry has been served before. */
  first: boolean;
}

/** What the governor went by. The times are totals, in milliseconds. */
export interface Judged {
  /** How many recent prefetches it looked at, and the share of them that was used. */
  prefetches: number;
  share: number;
  savedMs: number;
  wastedMs: number;
}

/** Where an entry and the live response differ. It holds none of their values. */
export interface Differences {
  /** JSON paths, such as `$.items[*].price`. `$` is the body as a whole. */
  paths: string[];
  /** Header names, in lower case. */
  headers: string[];
  /** Set if the statuses differ. Nothing else is compared then. */
  status?: { entry: number; live: number };
}

export interface Mismatch extends Differences {
  /** The entry's age when it would have been served, in milliseconds. */
  ageMs: number;
  /** Those of the differences that this process has found in every comparison on the route. */
  always: string[];
}

export interface PrefetchEvents {
  queued: PrefetchEvent;
  dropped: PrefetchEvent<DropReason> & Partial<Timed>;
  skipped: PrefetchEvent<Skip>;
  stored: PrefetchEvent<'prefetch' | 'live'> & Timed & Dated & { bytes: number };
  uncacheable: PrefetchEvent<Unstorable> & Partial<Timed> & { status?: number };
  hit: PrefetchEvent<'fresh' | 'stale' | 'stale-if-error'> & Served;
  joined: PrefetchEvent<'running'> & Served;
  miss: PrefetchEvent;
  /** An entry could have answered, and the handler did. `savedMs` is what it would have saved. */
  withheld: PrefetchEvent<'shadow' | 'verify'> & Served;
  mismatch: PrefetchEvent<'shadow' | 'verify'> & Mismatch;
  invalidated: PrefetchEvent<'write' | 'invalidate' | 'clear' | 'track'>;
  failed: PrefetchEvent & Partial<Timed> & { stage: 'dispatch' | 'job' | 'store' | 'request' };
  breaker: PrefetchEvent<'open' | 'closed'>;
  throttled: PrefetchEvent<'unused'> & Judged;
  recovered: PrefetchEvent<'used'> & Judged;
}

export type EventName = keyof PrefetchEvents;
export type Listener<Name extends EventName> = (event: PrefetchEvents[Name]) => unknown;

/** For events that belong to no rule and no route. */
export const NOWHERE = { rule: undefined, route: undefined } as const;

export class Events {
  readonly #listeners: { [Name in EventName]: Listener<Name>[] } = {
    queued: [],
    dropped: [],
    skipped: [],
    stored: [],
    uncacheable: [],
    hit: [],
    joined: [],
    miss: [],
    withheld: [],
    mismatch: [],
    invalidated: [],
    failed: [],
    breaker: [],
    throttled: [],
    recovered: [],
  };

  constructor(private readonly log: Log) {
    this.on('failed', (event) => {
      const { stage, reason, route, detail = reason } = event;
      const message = `${stage} failed${route ? ` (${route})` : ''}: ${detail}`;
      log.write('error', `${stage} ${reason} ${route}`, message, event);
    });
  }

  /** Returns a function that removes the listener. */
  on<Name extends EventName>(name: Name, listener: Listener<Name>): () => void {
    const all: { [N in Name]: Listener<N>[] } = this.#listeners;
    if (!Object.hasOwn(all, name)) {
      const advice = didYouMean(name, Object.keys(all));
      this.log.always('warn', `on(): there is no event "${name}".${advice}`);
      return () => undefined;
    }
    all[name] = [...all[name], listener];
    return () => {
      all[name] = all[name].filter((other) => other !== listener);
    };
  }

  emit<Name extends EventName>(name: Name, event: PrefetchEvents[Name]): void {
    for (const listener of this.#listeners[name]) {
      try {
        const result = listener(event);
        if (result instanceof Promise) result.catch((error) => this.#listenerThrew(name, error));
      } catch (error) {
        this.#listenerThrew(name, error);
      }
    }
  }

  #listenerThrew(name: string, error: unknown): void {
    this.log.write('error', `listener ${name}`, `a "${name}" listener threw: ${messageOf(error)}`);
  }
}

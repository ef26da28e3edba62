import { LRUCache } from 'lru-cache';
import { growingLru } from '../config/lru.js';
import type { Events, PrefetchEvent } from '../events/events.js';
import { isGuess, sourceOf } from './advice.js';
import type { Label } from './tally.js';
import type { RecentEvent } from './types.js';

/** Of each kind, so that a stream of misses does not push out the failures. */
export const MAX_RECENT = 15;
const RUN_TO_REPORT = 3;
const OVERLOAD = new Set(['deadline', 'queue-full']);

/** A target whose latest prefetches all came to nothing. */
export interface Trouble extends Label {
  reason: string;
  status: number | undefined;
  detail: string | undefined;
  times: number;
}

type Seen = { at: number; event: PrefetchEvent };

/** What has lately gone wrong in this process. */
export class RecentFailures {
  /** When work was last dropped for want of capacity. */
  overloadedAt = 0;
  readonly #recent = { miss: [] as Seen[], uncacheable: [] as Seen[], failed: [] as Seen[] };
  readonly #troubles = new LRUCache<string, Trouble>({ max: 200, ttl: 3_600_000 });
  readonly #everStored = growingLru<true>(5000);
  #changed = false;

  constructor(events: Events, now: () => number) {
    for (const name of ['miss', 'uncacheable', 'failed'] as const) {
      events.on(name, (event) => {
        const seen = this.#recent[name];
        if (seen.push({ at: now(), event }) > MAX_RECENT) seen.shift();
        this.#changed = true;
      });
    }
    events.on('dropped', ({ reason }) => OVERLOAD.has(reason) && (this.overloadedAt = now()));
    events.on('stored', (event) => {
      if (event.rule === undefined) return;
      this.#everStored.set(keyOf(event), true);
      this.#troubles.delete(keyOf(event));
    });
    events.on('uncacheable', (event) => this.#trouble(event, event.status));
    events.on(
      'skipped',
      (event) =>
        event.reason === 'not-a-target' && event.target !== undefined && this.#trouble(event),
    );
    events.on('failed', (event) => event.reason === 'timeout' && this.#trouble(event));
  }

  get troubles(): Trouble[] {
    return [...this.#troubles.values()].filter(({ times }) => times >= RUN_TO_REPORT).slice(0, 20);
  }

  get recent(): RecentEvent[] {
    return Object.entries(this.#recent).flatMap(([name, seen]) =>
      seen.map(({ at, event: { rule, route, path, reason, detail } }) => ({
        ...{ at: Math.round(at), event: name as RecentEvent['event'], rule, route, reason },
        ...{ path: path?.slice(0, 200), detail: detail?.slice(0, 400) },
      })),
    );
  }

  /** True once after each change to `recent`. */
  takeChange(): boolean {
    const changed = this.#changed;
    this.#changed = false;
    return changed;
  }

  #trouble(event: PrefetchEvent, status?: number): void {
    const { rule, route, target, reason, detail } = event;
    if (rule === undefined) return;
    // A guess at a URL that does not exist is only a wrong guess.
    if ((status === 404 || status === 410) && isGuess(sourceOf(rule))) return;
    const before = this.#troubles.get(keyOf(event));
    // A target that has never worked is not waited for: one odd value cannot be the cause.
    const first =
      reason === 'not-a-target' && !this.#everStored.has(keyOf(event)) ? RUN_TO_REPORT : 1;
    const times = before?.reason === reason && before.status === status ? before.times + 1 : first;
    this.#troubles.set(keyOf(event), { rule, route, target, reason, status, detail, times });
  }
}

const keyOf = ({ rule, route, target }: Label) => `${rule}\n${route}\n${target}`;

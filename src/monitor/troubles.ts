import { LRUCache } from 'lru-cache';
import { growingLru } from '../config/lru.js';
import type { Events, PrefetchEvent } from '../events/events.js';
import { isGuess, sourceOf } from './advice.js';
import type { Label } from './tally.js';

const RUN_TO_REPORT = 3;
const OVERLOAD = new Set(['deadline', 'queue-full']);

/** A target whose latest prefetches all came to nothing. */
export interface Trouble extends Label {
  reason: string;
  status: number | undefined;
  detail: string | undefined;
  times: number;
}

/** Notices what keeps going wrong in this process. */
export class Troubles {
  /** When work was last dropped for want of capacity. */
  overloadedAt = 0;
  readonly #troubles = new LRUCache<string, Trouble>({ max: 200, ttl: 3_600_000 });
  readonly #everStored = growingLru<true>(5000);

  constructor(events: Events, now: () => number) {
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

  get lasting(): Trouble[] {
    return [...this.#troubles.values()].filter(({ times }) => times >= RUN_TO_REPORT).slice(0, 20);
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

import { growingLru } from '../config/lru.js';
import { holdUntil } from '../http/hold.js';
import { beforeSending } from '../http/sending.js';
import type { RequestState } from '../request/state.js';
import { Scope, within, type Write } from '../track/scope.js';
import type { Tracked, Tracker } from '../track/tracker.js';
import type { WritingRoutes } from '../track/writing-routes.js';
import type { TargetRequest } from './target-request.js';

/** This many runs of each route are followed through timers and callbacks too. */
const FOLLOWED_RUNS = 20;

export interface TrackingParts {
  tracker: Tracker;
  writingRoutes: WritingRoutes;
  /** The purges of the CDN that writes have begun. */
  purging: () => Promise<unknown> | undefined;
  /** A response is about to be stored with these tags. */
  onTracked: (route: string, tags: readonly string[]) => void;
}

/** `track` on a request's path. */
export class Tracking {
  readonly #runs = growingLru<number>(10_000);

  constructor(private readonly parts: TrackingParts) {}

  /** Before any of the app's middleware. */
  begin(state: RequestState): void {
    const res = state.rawResponse;
    if (!state.scope) {
      const scope = (state.scope = new Scope());
      const close = () => scope.close();
      scope.onWrite = (write) => (state.wrote ??= write);
      scope.isBackground = state.run !== undefined;
      scope.enter();
      state.onStep(() => scope.enter());
      res.on('finish', close).on('close', close);
    }
    if (state.run) return;
    // Whose write it was cannot always be told, so every response waits for all of them.
    beforeSending(res, () => {
      const { tracker, purging } = this.parts;
      const { pending } = tracker.drops;
      const waitsForCdn = state.readMethod !== 'GET' && !state.declaredRead;
      const work = waitsForCdn ? (pending?.then(purging) ?? purging()) : pending;
      if (work) holdUntil(res, work);
    });
  }

  /** A read has reached its target. Returns what to call in place of `next`. */
  reach({ state, route }: TargetRequest, next: () => void): () => void {
    const { scope, operation } = state;
    const { tracker, writingRoutes } = this.parts;
    if (!scope) return next;
    if (state.wrote) writingRoutes.add(route, undefined, state.wrote);
    scope.onWrite = (write: Write) => {
      state.wrote ??= write;
      writingRoutes.add(route, operation?.name, write);
      state.onTag?.();
    };
    return () => {
      const runs = this.#runs.get(route) ?? 0;
      scope.enter();
      if (runs >= FOLLOWED_RUNS) return next();
      this.#runs.set(route, runs + 1);
      tracker.follow(scope, next);
    };
  }

  /** True if its handler must not be run unasked. */
  async writes({ state, route }: TargetRequest): Promise<boolean> {
    const name = state.operation?.name;
    return state.wrote !== undefined || (!!name && this.parts.writingRoutes.has(route, name));
  }

  /** Finding a response's tags takes a while, and its client's next request should still be a hit. */
  noteStoring(key: string, work: Promise<void>): void {
    const { storing } = this.parts.tracker;
    within(undefined, () => {
      const end = () => storing.get(key) === done && storing.delete(key);
      const done: Promise<unknown> = work.then(end, end);
      storing.set(key, done);
    });
  }

  /** Undefined if the response must not be stored. */
  async trackedOf(target: TargetRequest, handlerBegan: number): Promise<Tracked | undefined> {
    const { scope } = target.state;
    const tracked = scope && (await this.parts.tracker.trackedOf(scope, handlerBegan));
    if (tracked && !target.state.wrote) this.parts.onTracked(target.route, tracked.tags);
    return tracked;
  }
}

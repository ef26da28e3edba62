import type { VariantOptions } from '../entries/variant.js';
import type { Log } from '../events/log.js';
import { setCacheStatus } from '../http/cache-status.js';
import type { ExpectedHits } from '../request/expected-hits.js';
import type { Policy } from '../request/policy.js';
import { RequestWatch } from '../request/request-watch.js';
import type { Middleware } from '../request/router.js';
import type { Routes } from '../request/routes.js';
import type { SeenTargets } from '../request/seen-targets.js';
import { noteSession } from '../request/session.js';
import type { RequestState } from '../request/state.js';
import type { CdnHeaders } from './cdn.js';
import type { ErrandTarget } from './errand.js';
import type { Prefetches } from './prefetch.js';
import type { Server } from './serve.js';
import { TargetRequest } from './target-request.js';
import type { Tracking } from './tracking.js';
import { parseExact } from '../http/exact-json.js';
import { isJsonType } from '../http/request-body.js';
import { bodyOf, mayHaveBody, readBodyOf } from '../request/body.js';
import { isRead } from '../request/sample.js';

const NOT_ATTACHED =
  'target() and cache() do nothing until attach(app) is called, before the routes: without it, writes would go unseen.';

export interface TargetsParts {
  settings: VariantOptions;
  routes: Routes;
  seenTargets: SeenTargets;
  expectedHits: ExpectedHits;
  server: Server;
  prefetches: Prefetches;
  errands: ErrandTarget;
  cdn: CdnHeaders | undefined;
  tracking: Tracking | undefined;
  log: Log;
  now: () => number;
  isClosed: () => boolean;
  /** Told of a client's read once its body is known. */
  onRead: (state: RequestState) => void;
}

/** True for a request that no stored response can stand in for. */
function isUnusual(state: RequestState): boolean {
  const { method, url, operation } = state;
  const { headers } = state.req;
  if (!isRead(state) || operation?.type === 'none' || !url.startsWith('/') || url.includes('#'))
    return true;
  if ('range' in headers || 'if-match' in headers || 'if-unmodified-since' in headers) return true;
  if (!mayHaveBody(method))
    return 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
  return 'if-none-match' in headers || 'if-modified-since' in headers || !hasSoundBody(state);
}

function hasSoundBody(state: RequestState): boolean {
  const body = bodyOf(state);
  try {
    if (body?.text && !state.operation && isJsonType(body.type)) parseExact(body.text);
    return body !== undefined;
  } catch {
    return false;
  }
}

/** `target()` and `cache()`: sends a client's request to the server, and a prefetch to be stored. */
export class Targets {
  #any = false;
  #anyCache = false;

  constructor(private readonly parts: TargetsParts) {}

  middleware(policy: Policy): Middleware {
    this.#any = true;
    this.#anyCache ||= policy.caching !== undefined;
    return {
      mark: { kind: 'target', policy },
      run: (state, next) => {
        if (state.watch) state.watch.paused = true;
        const proceed = () => {
          if (state.watch) state.watch.paused = false;
          next();
        };
        if (!mayHaveBody(state.method) || !isRead(state))
          return this.#enter(state, policy, proceed);
        return readBodyOf(state).then(() => this.#enter(state, policy, proceed));
      },
    };
  }

  /** At the top of the app: from here on, what it does with a read is noted. */
  watch(state: RequestState): void {
    if (!this.#any) return;
    if (this.#anyCache) state.startedAt ??= this.parts.now();
    if (state.readMethod !== 'GET' && !state.bodyTap) return;
    state.onStep(() => noteSession(state));
    if (state.watch) state.watch.paused = false;
    else if (this.#mayStore(state)) state.watch = new RequestWatch(state);
  }

  /** A wrong "no" is safe: every header then counts. */
  #mayStore(state: RequestState): boolean {
    const { seenTargets, expectedHits } = this.parts;
    const { method, startedAt } = state;
    if (startedAt === undefined || method === 'HEAD') return false;
    if (!seenTargets.mayCache(method, state.path, startedAt)) return false;
    state.expectedToHit = expectedHits.has(state, startedAt);
    return !state.expectedToHit;
  }

  #enter(state: RequestState, policy: Policy, next: () => void): void | Promise<void> {
    const { settings, routes, seenTargets, server, prefetches, tracking, log, isClosed } =
      this.parts;
    if (!routes.router) log.write('error', 'not attached', NOT_ATTACHED);
    const match = routes.router && !isUnusual(state) ? routes.matchOf(state, policy) : undefined;
    // Of two on one request, the inner one decides: it is the one that comes after auth.
    if (match?.policy && match.policy !== policy && !state.abandon) return next();
    state.abandon?.();

    const { run } = state;
    if (run) {
      const { errand } = run.request;
      if (!match || errand?.kind === 'preflight')
        return run.finish({ kind: 'skipped', reason: 'not-a-target' });
      const target = new TargetRequest(state, policy, match, settings);
      if (errand) return this.parts.errands.answer(target, run, errand);
      return prefetches.fill(target, run, tracking?.reach(target, next) ?? next);
    }
    if (!match?.exempt) this.parts.cdn?.enter(state, policy);
    if (!match || match.exempt || state.exempt || isClosed()) {
      setCacheStatus(state.rawResponse, 'fwd=bypass');
      return next();
    }
    const target = new TargetRequest(state, policy, match, settings);
    if (state.method !== 'HEAD') seenTargets.note(state, policy, target.route);
    if (target.body) this.parts.onRead(state);
    const proceed = tracking?.reach(target, next) ?? next;
    return server.serve(target, () => {
      if (policy.caching) this.parts.expectedHits.noteMiss(state);
      if (policy.caching && !target.sender.watched) seenTargets.noteCache(state);
      proceed();
    });
  }
}

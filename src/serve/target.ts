import type { VariantOptions } from '../entries/variant.js';
import type { Log } from '../events/log.js';
import { setCacheStatus } from '../http/cache-status.js';
import type { Policy } from '../request/policy.js';
import { RequestWatch } from '../request/request-watch.js';
import type { Middleware } from '../request/router.js';
import type { Routes } from '../request/routes.js';
import type { SeenTargets } from '../request/seen-targets.js';
import { noteSession } from '../request/session.js';
import type { RequestState } from '../request/state.js';
import type { Prefetches } from './prefetch.js';
import type { Server } from './serve.js';
import { TargetRequest } from './target-request.js';

const NOT_ATTACHED =
  'target() and cache() do nothing until attach(app) is called, before the routes: without it, writes would go unseen.';

export interface TargetsParts {
  settings: VariantOptions;
  routes: Routes;
  seenTargets: SeenTargets;
  server: Server;
  prefetches: Prefetches;
  log: Log;
  now: () => number;
  isClosed: () => boolean;
}

/** True for a request that no stored response can stand in for. */
function isUnusual({ method, url, req: { headers } }: RequestState): boolean {
  if (method !== 'GET' && method !== 'HEAD') return true;
  const hasBody = 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
  const needsHandler =
    'range' in headers || 'if-match' in headers || 'if-unmodified-since' in headers;
  return hasBody || needsHandler || !url.startsWith('/') || url.includes('#');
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
        return this.#enter(state, policy, () => {
          if (state.watch) state.watch.paused = false;
          next();
        });
      },
    };
  }

  /** At the top of the app: from here on, what it does with a read is noted. */
  watch(state: RequestState): void {
    if (!this.#any) return;
    if (this.#anyCache) state.startedAt ??= this.parts.now();
    if (state.method !== 'GET' && state.method !== 'HEAD') return;
    state.onStep(() => noteSession(state));
    if (state.watch) state.watch.paused = false;
    else if (this.#anyCache && this.parts.seenTargets.mayCache(state.path)) {
      state.watch = new RequestWatch(state);
    }
  }

  #enter(state: RequestState, policy: Policy, next: () => void): void | Promise<void> {
    const { settings, routes, seenTargets, server, prefetches, log, isClosed } = this.parts;
    if (!routes.router) log.write('error', 'not attached', NOT_ATTACHED);
    const match = routes.router && !isUnusual(state) ? routes.matchOf(state, policy) : undefined;
    // Of two on one request, the inner one decides: it is the one that comes after auth.
    if (match?.policy && match.policy !== policy && !state.abandon) return next();
    state.abandon?.();

    const { run } = state;
    if (run) {
      if (!match) return run.finish({ kind: 'skipped', reason: 'not-a-target' });
      return prefetches.fill(new TargetRequest(state, policy, match, settings), run, next);
    }
    if (!match || match.exempt || state.exempt || isClosed()) {
      setCacheStatus(state.rawResponse, 'fwd=bypass');
      return next();
    }
    const target = new TargetRequest(state, policy, match, settings);
    if (state.method === 'GET') seenTargets.note(state, policy, target.route);
    return server.serve(target, next);
  }
}

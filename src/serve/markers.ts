// Middleware that only says something about its route.
import { setCacheStatus } from '../http/cache-status.js';
import type { Middleware } from '../request/router.js';

export const readOnly: Middleware = {
  mark: { kind: 'readOnly' },
  run(state, next) {
    // What graphql() has found to be a write stays one.
    state.readOnly = state.declaredRead = !state.isWrite;
    next();
  },
};

/** An outer cache finds this in the routing tables. If it could not, it is told here. */
export const noCache: Middleware = {
  mark: { kind: 'noCache' },
  run(state, next) {
    if (state.run) {
      return state.run.finish({
        kind: 'skipped',
        reason: 'not-a-target',
        detail: 'it has noCache()',
      });
    }
    state.exempt = true;
    state.abandon?.();
    if (state.abandon) setCacheStatus(state.rawResponse, 'fwd=bypass');
    next();
  },
};

import type { RequestState } from '../request/state.js';

/**
 * Middleware has answered behind a target, and more middleware was to follow. A wrapper there may
 * hide a `noCache()` or a private target that this request never reached, so nothing is stored.
 */
export function refuseEarlyAnswer(state: RequestState): void {
  state.unstorable ??= 'early-answer';
}

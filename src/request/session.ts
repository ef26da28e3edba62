// What has happened to a request's session since it was loaded.
import type { RequestState } from './state.js';

/** The session's content, without its cookie's expiry. Undefined when there is none. */
export function sessionOf(state: RequestState): string | undefined {
  const session = state.field('session') as object | null | undefined;
  if (!session) return undefined;
  const text = JSON.stringify({ ...session, cookie: undefined });
  return text === '{}' ? undefined : text;
}

/** Call as the request goes along. The first session that it finds counts as the loaded one. */
export function noteSession(state: RequestState): void {
  if (state.session || !state.field('session')) return;
  try {
    state.session = { loaded: sessionOf(state), destroyed: false };
  } catch {
    // A session that is not JSON is reported when the key is made.
  }
}

export function sessionChanged(state: RequestState): boolean {
  noteSession(state);
  const { session } = state;
  return session !== undefined && (session.destroyed || sessionOf(state) !== session.loaded);
}

const isBlank = (value: unknown) =>
  !value || (typeof value === 'object' && Object.keys(value).length === 0);

function lacks(before: unknown, after: unknown, orAltered: boolean): boolean {
  if (isBlank(before)) return false;
  if (typeof before !== 'object') return orAltered ? before !== after : isBlank(after);
  const members = Object(after) as Record<string, unknown>;
  return Object.entries(before as object).some(([key, one]) => lacks(one, members[key], orAltered));
}

/**
 * True if middleware has taken something out of the session, such as a flash message. The handler
 * may be about to show it, which no entry would.
 */
export function sessionConsumed(state: RequestState, orAltered: boolean): boolean {
  const loaded = state.session?.loaded;
  if (loaded === undefined) return false;
  const now = sessionOf(state);
  return now !== loaded && lacks(JSON.parse(loaded), JSON.parse(now ?? '{}'), orAltered);
}

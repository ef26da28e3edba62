// What has happened to a request's session since it was loaded.
import { peekVisit, visitOf } from './state.js';

/** The session's content, without its cookie's expiry. Undefined when there is none. */
export function sessionOf(req: object): string | undefined {
  const { session } = req as { session?: object | null };
  if (!session) return undefined;
  const text = JSON.stringify({ ...session, cookie: undefined });
  return text === '{}' ? undefined : text;
}

/** Call as the request goes along. The first session that it finds counts as the loaded one. */
export function noteSession(req: object): void {
  const visit = visitOf(req);
  if (visit.session || !(req as { session?: unknown }).session) return;
  try {
    visit.session = { loaded: sessionOf(req), destroyed: false };
  } catch {
    // A session that is not JSON is reported when the key is made.
  }
}

export function sessionChanged(req: object): boolean {
  noteSession(req);
  const session = peekVisit(req)?.session;
  return session !== undefined && (session.destroyed || sessionOf(req) !== session.loaded);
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
export function sessionConsumed(req: object, orAltered: boolean): boolean {
  const loaded = peekVisit(req)?.session?.loaded;
  if (loaded === undefined) return false;
  const now = sessionOf(req);
  return now !== loaded && lacks(JSON.parse(loaded), JSON.parse(now ?? '{}'), orAltered);
}

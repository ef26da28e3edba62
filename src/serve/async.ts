// `cache({ async })`. A miss leaves a note in the entry's place, which answers 202 until a worker
// has taken over. A request that finds the note run out knows that the worker gave no result, and
// runs the handler itself: so polling always ends.
import type { EntryHead } from '../entries/entry.js';
import type { HeldClaim } from '../entries/held-claim.js';
import type { Audience } from '../entries/key.js';
import type { Policy } from '../request/policy.js';
import { OWED_MS, type Lifetime } from './lifetime.js';
import type { TargetRequest } from './target-request.js';

export const isNote = (head: EntryHead): boolean => head.freshUntil === 0;

/** Resolves with whether the note, which answers 202 for `ms`, was stored. */
export async function leaveNote(
  policy: Policy,
  claim: HeldClaim,
  storedAt: number,
  ms: number,
): Promise<boolean> {
  const head: EntryHead = {
    ...{ status: 202, set: [], appended: [], removed: [], vary: [], variant: [], watched: true },
    ...{ storedAt, freshUntil: 0, usableUntil: ms > 0 ? storedAt + ms : 0, once: false },
    keptUntil: storedAt + ms + policy.timeout + OWED_MS,
    rule: undefined,
    handlerMs: 0,
  };
  return (await claim.fulfil(head, Buffer.alloc(0))) === 'stored';
}

/** An error goes once to its owner, or for a round of polling to everyone who shares it. */
export function errorLifetime(
  policy: Policy,
  audience: Audience['kind'],
  storedAt: number,
): Lifetime {
  const once = audience === 'private';
  const until = storedAt + (once ? 0 : 2 * (policy.caching?.async?.retryAfter ?? 0));
  const keptUntil = until + OWED_MS;
  return { storedAt, freshUntil: until, usableUntil: until, keptUntil, once, awaited: true };
}

export function sendPending(target: TargetRequest): void {
  const { policy, state } = target;
  const { req, res } = state;
  const { retryAfter = 1000, fallback } = policy.caching?.async ?? {};
  const body =
    typeof fallback === 'function' ? (fallback as (r: unknown) => unknown)(req) : fallback;
  target.setStatus('fwd=miss; detail=pending');
  res.statusCode = 202;
  res.setHeader('Retry-After', String(Math.ceil(retryAfter / 1000)));
  res.setHeader('Cache-Control', 'no-store');
  // A poller that repeats the fallback's ETag must see a 202, not a 304.
  delete req.headers['if-none-match'];
  if (body === undefined) res.end();
  else state.send(body);
}

// `cache({ async })`. A miss leaves a note in the entry's place, which answers 202 until a worker
// has taken over. A request that finds the note run out knows that the worker gave no result, and
// runs the handler itself: so polling always ends.
import type { EntryHead } from '../entries/entry.js';
import type { HeldClaim } from '../entries/held-claim.js';
import type { Audience } from '../entries/key.js';
import { noteSteady } from './changing-keys.js';
import { setStatus, type TargetRequest } from './target-request.js';
import { OWED_MS, type Life } from './lifetime.js';
import type { Policy } from '../request/policy.js';

export const isNote = (head: EntryHead): boolean => head.freshUntil === 0;

/** Resolves with whether the note, which answers 202 for `ms`, was stored. */
export async function leaveNote(
  { context, policy }: TargetRequest,
  filling: HeldClaim,
  ms: number,
): Promise<boolean> {
  const storedAt = context.store.now();
  const head: EntryHead = {
    ...{ status: 202, set: [], appended: [], removed: [], vary: [], variant: [], watched: true },
    ...{ storedAt, freshUntil: 0, usableUntil: ms > 0 ? storedAt + ms : 0, once: false },
    keptUntil: storedAt + ms + policy.timeout + OWED_MS,
    rule: undefined,
    handlerMs: 0,
  };
  return (await filling.fulfil(head, Buffer.alloc(0))) === 'stored';
}

/** An error goes once to its owner, or for a round of polling to everyone who shares it. */
export function errorLife(policy: Policy, audience: Audience['kind'], storedAt: number): Life {
  const once = audience === 'private';
  const until = storedAt + (once ? 0 : 2 * (policy.caching?.async?.retryAfter ?? 0));
  const keptUntil = until + OWED_MS;
  return { storedAt, freshUntil: until, usableUntil: until, keptUntil, once, awaited: true };
}

export function sendPending(exchange: TargetRequest): void {
  const { policy, req, res } = exchange;
  noteSteady(exchange);
  const { retryAfter = 1000, fallback } = policy.caching?.async ?? {};
  const body =
    typeof fallback === 'function' ? (fallback as (r: unknown) => unknown)(req) : fallback;
  setStatus(res, 'fwd=miss; detail=pending');
  res.status(202).set({ 'Retry-After': Math.ceil(retryAfter / 1000), 'Cache-Control': 'no-store' });
  // A poller that repeats the fallback's ETag must see a 202, not a 304.
  delete req.headers['if-none-match'];
  if (body === undefined) res.end();
  else res.send(body);
}

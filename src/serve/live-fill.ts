// A client's own request at `cache()` that holds the claim: the handler runs, and is stored.
import { type Claimed } from '../entries/entries.js';
import type { Entry } from '../entries/entry.js';
import type { Audience } from '../entries/key.js';
import { pathOf } from '../http/url.js';
import { reportOutcome } from '../jobs/report.js';
import { deferConditions } from '../http/conditional.js';
import { type TargetRequest } from './target-request.js';
import { reportFault } from '../request/faults.js';
import { Fill } from './fill.js';
import { sendInstead } from './hit.js';
import { onServerError, rememberHeaders } from './stale-if-error.js';
import { visitOf } from '../request/state.js';
import type { Outcome } from '../jobs/run.js';
import type { Context } from '../middleware/context.js';
import { fillInBackground } from './refresh.js';

/** The expired entry, if it may stand in for this request's failure. */
function standInFor(
  { context, policy, sender }: TargetRequest,
  { expired }: Claimed,
): Entry | undefined {
  const window = policy.caching?.staleIfError ?? 0;
  if (!expired || window === 0 || expired.head.status >= 500) return undefined;
  if (context.store.now() >= expired.head.usableUntil + window) return undefined;
  return sender.differing(expired.head) === undefined ? expired : undefined;
}

/** Next time, nobody waits for a response that is never stored. */
export function noteStorability({ unstorable }: Context, key: string, outcome: Outcome): void {
  const lasting = outcome.kind === 'uncacheable' && outcome.status < 500;
  if (lasting && outcome.reason !== 'incomplete') unstorable.set(key, outcome);
  else if (outcome.kind === 'stored') unstorable.delete(key);
}

/** Without `stores`, the claim is given up at once, and a worker fills the entry as nobody. */
export function fillLive(
  exchange: TargetRequest,
  claimed: Claimed,
  about: { key: string; audience: Audience['kind']; stores: boolean },
): void {
  const { context, route, req, res } = exchange;
  const standIn = standInFor(exchange, claimed);
  const restoreHeaders = standIn && rememberHeaders(res);
  let fill: Fill | undefined;

  // The client left before the claim was won, so no `close` is to come.
  if (res.destroyed) return void claimed.filling.release('changed');
  if (about.stores) {
    if (!context.unstorable.has(about.key)) deferConditions(req, res);
    fill = new Fill(exchange, about.audience, claimed.filling, (outcome) => {
      noteStorability(context, about.key, outcome);
      const path = pathOf(req.originalUrl);
      reportOutcome(context.events, { rule: undefined, route, path }, outcome);
    });
    visitOf(req).abandon = () => fill?.abandon();
  } else {
    void claimed.filling.release();
    fillInBackground(exchange, claimed.filling);
  }

  if (!standIn) return;
  onServerError(res, (status) => {
    const detail = 'the handler failed, and an expired entry was served in its place';
    context.events.emit('failed', {
      rule: undefined,
      route,
      stage: 'request',
      reason: 'handler',
      detail,
    });
    try {
      fill?.abandon(standIn);
      restoreHeaders?.();
      return sendInstead(exchange, standIn, status);
    } catch (error) {
      reportFault(context, route, error, req.headers);
      return res.headersSent;
    }
  });
}

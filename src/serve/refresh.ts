import type { Hit } from '../entries/entries.js';
import type { RequestWork } from '../jobs/job.js';
import { callerOf, connectionOf, visitorOf } from '../request/caller.js';
import { isDrifting } from './changing-keys.js';
import { type TargetRequest } from './target-request.js';
import type { HeldClaim } from '../entries/held-claim.js';

/** False if the sender is over their rate, or could never collect the result. */
export function mayQueue(exchange: TargetRequest, kind: RequestWork['kind']): boolean {
  const { context, route, req } = exchange;
  if (kind === 'async' && isDrifting(exchange)) return false;
  return context.outbox.admits(visitorOf(context, req, req.ip), { rule: `(${kind})`, route });
}

/** Has a worker repeat this request. */
export function queueAgain(
  { context, route, req }: TargetRequest,
  work: Omit<RequestWork, 'url'>,
): void {
  const now = context.store.now();
  context.outbox.send({
    rule: `(${work.kind})`,
    route,
    triggeredAt: now,
    queuedAt: now,
    caller: callerOf(req, connectionOf(req)),
    work: { ...work, url: req.originalUrl },
  });
}

/** Queues one refresh for an entry, and another only if that one has had its time. */
export function refresh(exchange: TargetRequest, { entry }: Hit): void {
  const { refreshing } = exchange.context;
  if (refreshing.has(entry.id) || !mayQueue(exchange, 'refresh')) return;
  refreshing.set(entry.id, true);
  queueAgain(exchange, { kind: 'refresh', replaces: entry.id });
}

const FILL_PAUSE_MS = 1000;

/** For a public entry that a client with credentials has missed. The worker leaves them out. */
export function fillInBackground(exchange: TargetRequest, { key, stamp }: HeldClaim): void {
  const { refreshing } = exchange.context;
  if (refreshing.has(key + stamp) || !mayQueue(exchange, 'refresh')) return;
  refreshing.set(key + stamp, true, { ttl: FILL_PAUSE_MS });
  queueAgain(exchange, { kind: 'refresh' });
}

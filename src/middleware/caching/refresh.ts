import type { Hit } from '../../cache/entries.js';
import type { RequestWork } from '../../worker/job.js';
import { callerOf, connectionOf, visitorOf } from '../request/caller.js';
import { isDrifting } from './drift.js';
import { type Exchange } from '../target/exchange.js';
import type { Filling } from '../../cache/filling.js';

/** False if the sender is over their rate, or could never collect the result. */
export function mayQueue(exchange: Exchange, kind: RequestWork['kind']): boolean {
  const { context, route, req } = exchange;
  if (kind === 'async' && isDrifting(exchange)) return false;
  return context.outbox.admits(visitorOf(context, req, req.ip), { rule: `(${kind})`, route });
}

/** Has a worker repeat this request. */
export function queueAgain(
  { context, route, req }: Exchange,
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
export function refresh(exchange: Exchange, { entry }: Hit): void {
  const { refreshing } = exchange.context;
  if (refreshing.has(entry.id) || !mayQueue(exchange, 'refresh')) return;
  refreshing.set(entry.id, true);
  queueAgain(exchange, { kind: 'refresh', replaces: entry.id });
}

const FILL_PAUSE_MS = 1000;

/** For a public entry that a client with credentials has missed. The worker leaves them out. */
export function fillInBackground(exchange: Exchange, { key, stamp }: Filling): void {
  const { refreshing } = exchange.context;
  if (refreshing.has(key + stamp) || !mayQueue(exchange, 'refresh')) return;
  refreshing.set(key + stamp, true, { ttl: FILL_PAUSE_MS });
  queueAgain(exchange, { kind: 'refresh' });
}

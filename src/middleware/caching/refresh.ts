import type { Hit } from '../../cache/entries.js';
import type { RequestWork } from '../../worker/job.js';
import { callerOf, connectionOf, visitorOf } from '../request/caller.js';
import { isDrifting } from './drift.js';
import { requestHeader, type Exchange } from '../target/exchange.js';

/** False if the sender is over their rate, or could never collect the result. */
export function mayQueue(exchange: Exchange, kind: RequestWork['kind']): boolean {
  const { context, route, req } = exchange;
  if (kind === 'async' && isDrifting(exchange)) return false;
  return context.outbox.admits(visitorOf(context, req, req.ip), { rule: `(${kind})`, route });
}

/** Has a worker repeat this request. `headers` are those that its response varies on. */
export function queueAgain(
  { context, route, req }: Exchange,
  work: Omit<RequestWork, 'url' | 'headers'>,
  names: readonly string[],
): void {
  const sent = names.map((name) => [name, requestHeader(req, name)] as const);
  const headers = Object.fromEntries(sent.filter(([, value]) => value !== ''));
  const now = context.store.now();
  context.outbox.send({
    rule: `(${work.kind})`,
    route,
    triggeredAt: now,
    queuedAt: now,
    caller: callerOf(context, req, connectionOf(req)),
    work: { ...work, url: req.originalUrl, headers },
  });
}

/** Queues one refresh for an entry, and another only if that one has had its time. */
export function refresh(exchange: Exchange, { entry, variant }: Hit): void {
  const { refreshing } = exchange.context;
  if (refreshing.has(entry.id) || !mayQueue(exchange, 'refresh')) return;
  refreshing.set(entry.id, true);
  const names = entry.head.variant.map(([name]) => name);
  queueAgain(exchange, { kind: 'refresh', replaces: entry.id, variant }, names);
}

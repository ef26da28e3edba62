import type { Hit } from '../entries/entries.js';
import type { Entry } from '../entries/entry.js';
import { pathOf } from '../http/url.js';
import type { TargetRequest } from './target-request.js';
import { isDue } from './lifetime.js';
import { refresh } from './refresh.js';
import { replay } from './replay.js';

function served<Reason extends string>(
  { route, req }: TargetRequest,
  { entry, first, waitedMs = 0 }: Pick<Hit, 'entry' | 'first' | 'waitedMs'>,
  reason: Reason,
) {
  const { rule, target, handlerMs, storedAt, usableUntil: expiresAt } = entry.head;
  const path = pathOf(req.originalUrl);
  const savedMs = Math.max(0, handlerMs - waitedMs);
  return { rule, target, route, path, reason, handlerMs, savedMs, first, storedAt, expiresAt };
}

/** RFC 9211 marks a stale hit by a negative ttl. */
const staleStatus = ({ head }: Entry, now: number) =>
  `ttl=${Math.min(-1, Math.floor((head.freshUntil - now) / 1000))}`;

/** False if the entry could not be used after all. */
export function sendHit(exchange: TargetRequest, hit: Hit): boolean {
  const { context, policy } = exchange;
  const { entry, waitedMs } = hit;
  const now = context.store.now();
  const stale = policy.caching !== undefined && now >= entry.head.freshUntil;
  const joined = waitedMs !== undefined;
  const status = joined ? 'fwd=miss; collapsed' : stale ? `hit; ${staleStatus(entry, now)}` : 'hit';
  if (!replay(exchange, entry, status, now)) return false;

  context.misses.served(entry.head);
  if (joined) context.events.emit('joined', served(exchange, hit, 'running'));
  else context.events.emit('hit', served(exchange, hit, stale ? 'stale' : 'fresh'));
  if (policy.caching && isDue(entry.head, now, policy.caching)) refresh(exchange, hit);
  return true;
}

/** Sends an expired entry in place of the handler's failure. */
export function sendInstead(exchange: TargetRequest, entry: Entry, failure: number): boolean {
  const { events, store } = exchange.context;
  const now = store.now();
  const status = `fwd=stale; fwd-status=${failure}; ${staleStatus(entry, now)}; detail=stale-if-error`;
  if (!replay(exchange, entry, status, now)) return false;
  events.emit(
    'hit',
    served(exchange, { entry, first: false, waitedMs: Infinity }, 'stale-if-error'),
  );
  return true;
}

import type { Hit } from '../cache/entries.js';
import type { Entry } from '../cache/entry.js';
import { pathOf } from '../cache/url.js';
import type { Exchange } from './exchange.js';
import { isDue } from './life.js';
import { refresh } from './refresh.js';
import { replay } from './replay.js';

function served({ route, req }: Exchange, { head }: Entry, first: boolean, savedMs: number) {
  const { rule, target, handlerMs, storedAt, usableUntil: expiresAt } = head;
  const path = pathOf(req.originalUrl);
  return { rule, target, route, path, handlerMs, savedMs, first, storedAt, expiresAt };
}

/** RFC 9211 marks a stale hit by a negative ttl. */
const staleStatus = ({ head }: Entry, now: number) =>
  `ttl=${Math.min(-1, Math.floor((head.freshUntil - now) / 1000))}`;

/** False if the entry could not be used after all. */
export function sendHit(exchange: Exchange, hit: Hit): boolean {
  const { context, policy } = exchange;
  const { entry, waitedMs, first } = hit;
  const now = context.store.now();
  const stale = policy.caching !== undefined && now >= entry.head.freshUntil;
  const joined = waitedMs !== undefined;
  const status = joined ? 'fwd=miss; collapsed' : stale ? `hit; ${staleStatus(entry, now)}` : 'hit';
  if (!replay(exchange, entry, status, now)) return false;

  const event = served(exchange, entry, first, Math.max(0, entry.head.handlerMs - (waitedMs ?? 0)));
  if (joined) context.events.emit('joined', { ...event, reason: 'running' });
  else context.events.emit('hit', { ...event, reason: stale ? 'stale' : 'fresh' });
  if (policy.caching && isDue(entry.head, now, policy.caching)) refresh(exchange, hit);
  return true;
}

/** Sends an expired entry in place of the handler's failure. */
export function sendInstead(exchange: Exchange, entry: Entry): boolean {
  const { events, store } = exchange.context;
  const now = store.now();
  const status = `hit; ${staleStatus(entry, now)}; detail=stale-if-error`;
  if (!replay(exchange, entry, status, now)) return false;
  events.emit('hit', { ...served(exchange, entry, false, 0), reason: 'stale-if-error' });
  return true;
}

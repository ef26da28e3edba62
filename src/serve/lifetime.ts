import { toMilliseconds } from '../config/units.js';
import type { EntryHead } from '../entries/entry.js';
import { freshnessOf } from '../http/cache-control.js';
import type { ResponseHead } from '../http/response.js';
import type { Caching } from '../request/caching-options.js';
import type { TargetRequest } from './target-request.js';

export type Lifetime = Pick<
  EntryHead,
  'storedAt' | 'freshUntil' | 'usableUntil' | 'keptUntil' | 'once' | 'awaited'
>;

/** How long what a poller is owed waits for it. */
export const OWED_MS = 60_000;

/** The longest life that the handler's headers allow, where the route's options give none. */
export function allowedLifetime(
  { policy }: TargetRequest,
  head: ResponseHead,
  shared: boolean,
): number {
  const { caching, guessTtl } = policy;
  if (caching ? caching.lifetime !== undefined : !shared || guessTtl < Infinity) return Infinity;
  const ms = freshnessOf(head, shared) ?? Infinity;
  // On a private response `no-cache` is meant for the browser, which does not see the user's writes.
  return ms === 0 && !shared ? Infinity : ms;
}

function freshFor(
  { policy, state }: TargetRequest,
  { lifetime, jitter }: Caching,
  allowed: number,
): number {
  let ms =
    typeof lifetime === 'function' ? toMilliseconds(lifetime(state.req, state.reply)) : lifetime;
  if (Number.isNaN(ms)) throw new TypeError('lifetime() must give a duration, such as "5m"');
  ms ??= Math.min(policy.ttl, allowed);
  if (state.run?.request.guess) ms = Math.min(ms, policy.guessTtl);
  // Only ever shorter, so that `lifetime` stays the bound that it promises to be.
  return ms - Math.random() * Math.min(ms * 0.9, ms * jitter.share + jitter.ms);
}

/** The times of an entry that is stored now; undefined if it has no life at all. */
export function lifetimeOf(
  target: TargetRequest,
  storedAt: number,
  allowed: number,
): Lifetime | undefined {
  const { caching, ttl } = target.policy;
  if (!caching) {
    const until = storedAt + Math.min(ttl, allowed);
    return { storedAt, freshUntil: until, usableUntil: until, keptUntil: until, once: true };
  }
  const lifetime = freshFor(target, caching, allowed);
  const stale = typeof caching.lifetime === 'function' ? 0 : caching.grace + caching.staleIfError;
  if (lifetime + stale <= 0) return undefined;
  const freshUntil = storedAt + lifetime;
  const usableUntil = freshUntil + caching.grace;
  const awaited = target.state.run?.request.awaited;
  const keptUntil = Math.max(usableUntil + caching.staleIfError, awaited ? storedAt + OWED_MS : 0);
  return { storedAt, freshUntil, usableUntil, keptUntil, once: false, awaited };
}

/** Takes the age of its data off an entry's life. False if none is left, and nobody is owed it. */
export function shorten(life: Lifetime, ms: number): boolean {
  life.freshUntil -= ms;
  life.usableUntil -= ms;
  if (!life.awaited) life.keptUntil -= ms;
  return life.keptUntil > life.storedAt;
}

/** True when a hit at `now` should have the entry renewed. */
export function isDue(head: EntryHead, now: number, { refreshAhead }: Caching): boolean {
  if (now >= head.freshUntil) return now < head.usableUntil;
  if (!refreshAhead) return false;
  const lifetime = head.freshUntil - head.storedAt;
  const lead = Math.min(0.75 * lifetime, 0.1 * lifetime + 3 * head.handlerMs + 100);
  return now >= head.freshUntil - lead;
}

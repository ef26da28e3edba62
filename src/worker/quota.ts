// A rate limiter that counts prefetches spends the client's quota on requests that it never made.
import type { OutgoingHttpHeaders } from 'node:http';
import { LRUCache } from 'lru-cache';
import { credentialsOf, type NameOptions } from '../entries/credentials.js';
import type { Keyring } from '../entries/keyring.js';
import type { Problems } from '../events/problems.js';
import { headerText } from '../http/response.js';
import type { Framework } from '../jobs/run.js';
import { adviceFor } from '../monitor/advice.js';

const SHORTEST_STOP_MS = 60_000;
const LONGEST_STOP_MS = 3_600_000;

/** The part of a quota that prefetches may spend, while more than half of it is left. */
const SPARE_SHARE = 0.01;

/** Limiters send these with each request that they count, and not with one that they skip. */
const FIELDS = {
  limit: [/^(x-)?rate-?limit-limit(-|$)/, /\b(?:limit|q)=(\d+)/],
  remaining: [/^(x-)?rate-?limit-remaining(-|$)/, /\b(?:remaining|r)=(\d+)/],
  reset: [/^(x-)?rate-?limit-reset(-|$)|^retry-after/, /\b(?:reset|t)=(\d+)/],
} as const;

const CURES: Record<Framework, string> = {
  express: 'With express-rate-limit, that is rateLimit({ skip: prefetch.isPrefetch }).',
  fastify:
    'With @fastify/rate-limit, that is allowList: (request) => app.prefetch.isPrefetch(request).',
  nest: 'With @nestjs/throttler, inject ForefetchService into ThrottlerModule.forRootAsync(), and give skipIf: (context) => forefetch.isPrefetch(context.switchToHttp().getRequest()).',
};

/** One number for each limiter that has counted the request. */
function numbersOf(response: OutgoingHttpHeaders, field: keyof typeof FIELDS): number[] {
  const [own, parameter] = FIELDS[field];
  return Object.entries(response).flatMap(([name, value]) => {
    const isCombined = name === 'ratelimit' || name === 'ratelimit-policy';
    const text = isCombined ? parameter.exec(headerText(value))?.[1] : own.test(name) && value;
    const number = text === undefined || text === false ? NaN : parseInt(headerText(text), 10);
    return Number.isNaN(number) ? [] : number;
  });
}

/** Until the limiter's window ends, which it gives in seconds from now or from 1970. */
function windowOf(response: OutgoingHttpHeaders): number {
  const ends = numbersOf(response, 'reset').map((at) => 1000 * at - (at > 1e9 ? Date.now() : 0));
  return Math.min(LONGEST_STOP_MS, Math.max(SHORTEST_STOP_MS, ...ends));
}

/** What a limiter has told of a client's quota, if one has counted the request. */
export interface Quota {
  limit: number;
  remaining: number;
}

function quotaIn(response: OutgoingHttpHeaders): Quota | undefined {
  const remaining = numbersOf(response, 'remaining');
  if (remaining.length === 0) return undefined;
  const limits = numbersOf(response, 'limit');
  return { limit: limits.length > 0 ? Math.min(...limits) : 0, remaining: Math.min(...remaining) };
}

export interface QuotaParts {
  settings: NameOptions;
  keyring: Keyring;
  problems: Problems;
  framework(): Framework;
}

/** The sender of a prefetch, as a rate limiter may know them. */
interface Sent {
  headers: Record<string, string>;
  ip: string | undefined;
}

/** Stops a client's prefetches for the rest of the window in which a limiter has counted them. */
export class QuotaGuard {
  /** For each client: how many more of their prefetches a limiter may count. */
  readonly #left = new LRUCache<string, number>({
    // Not `max`, which allocates room for all at once.
    maxSize: 20_000,
    sizeCalculation: () => 1,
    ttl: SHORTEST_STOP_MS,
    noUpdateTTL: true,
  });

  constructor(private readonly parts: QuotaParts) {}

  allows(sent: Sent): boolean {
    return this.#left.size === 0 || (this.#left.get(this.#clientOf(sent)) ?? 1) > 0;
  }

  /** `known` is what the run showed apart from its headers. */
  check(sent: Sent, response: OutgoingHttpHeaders, known: Quota | undefined, route: string): void {
    const quota = known ?? quotaIn(response);
    if (!quota) return;
    const [client, ttl] = [this.#clientOf(sent), windowOf(response)];
    const spare = this.#left.get(client) ?? Math.floor(SPARE_SHARE * quota.limit);
    const left = quota.remaining > quota.limit / 2 ? spare - 1 : 0;
    this.#left.set(client, left, { ttl });
    if (left > 0) return;
    const message = `A rate limiter counted a prefetch of ${route} against its user’s quota. That user’s prefetches are stopped until the limit resets.`;
    const cure = `${adviceFor('status', 429).cure} ${CURES[this.parts.framework()]}`;
    const problem = { code: 'rate-limited', level: 'error', route, message, cure } as const;
    this.parts.problems.raise('rate limiter', problem, ttl);
  }

  #clientOf({ headers, ip }: Sent): string {
    const credentials = credentialsOf(headers, this.parts.settings);
    return this.parts.keyring.newest.name(`quota ${credentials.join() || ip}`);
  }
}

// A poller whose session or cookies change with each request has a new key each time, so never
// finds what a worker made for the last. It is recognised by what stays the same.
import type { Request } from 'express';
import { LRUCache } from 'lru-cache';
import type { TargetRequest } from './target-request.js';
import type { Policy } from '../request/policy.js';
import { sessionOf } from '../request/session.js';
import { credentialsIn, knownUser } from './subject.js';

/** Jobs handed over in a row for one poller, with no poll that came upon an earlier one. */
interface Streak {
  since: number;
  jobs: number;
  /** A hash of what the last one was keyed by. */
  last: string;
}

const MAX_JOBS = 3;
const FORGET_MS = 60_000;

const streaks = new WeakMap<Policy, LRUCache<string, Streak>>();
const counted = new WeakSet<Request>();

function pollerOf({ context, req }: TargetRequest): string {
  const { sessionID } = req as { sessionID?: string };
  const session = sessionOf(req) === undefined ? undefined : sessionID;
  const who = knownUser(req, context.settings) ?? session ?? req.headers.authorization ?? req.ip;
  return context.keyring.newest.name(JSON.stringify([who, req.headers.host, req.originalUrl]));
}

/** Asked before each handover. True if a further job would be as vain as those before. */
export function isDrifting(exchange: TargetRequest): boolean {
  const { context, policy, req } = exchange;
  const { settings, keyring } = context;
  if (policy.shared === true) return false;
  let known = streaks.get(policy);
  if (!known) streaks.set(policy, (known = new LRUCache({ max: 10_000, ttl: FORGET_MS })));

  const poller = pollerOf(exchange);
  const last = keyring.newest.name(JSON.stringify([credentialsIn(req, settings), sessionOf(req)]));
  const now = performance.now();
  const before = known.get(poller);
  const { since, jobs } = before && before.last !== last ? before : { since: now, jobs: 0 };
  known.set(poller, { since, jobs: jobs + 1, last });
  counted.add(req);
  return jobs >= MAX_JOBS && now - since > settings.deadline;
}

/** The request found an entry or a job under its key, so that key holds still. */
export function noteSteady(exchange: TargetRequest): void {
  if (!counted.has(exchange.req)) streaks.get(exchange.policy)?.delete(pollerOf(exchange));
}

// A target's half in a client's request: answer from an entry, or let the handler run.
import type { NextFunction } from 'express';
import { StoreUnavailable } from '../backends/guard.js';
import type { Claimed, Hit, Miss } from '../entries/entries.js';
import { addressOf, type Subject } from '../entries/key.js';
import { pathOf } from '../http/url.js';
import { bypasses } from './bypass.js';
import { setStatus, type TargetRequest } from './target-request.js';
import { reportFault } from '../request/faults.js';
import { sendHit } from './hit.js';
import { fillLive } from './live-fill.js';
import { isNote, leaveNote, sendPending } from './async.js';
import { mayQueue, queueAgain } from './refresh.js';
import { mayFill, subjectOf } from './subject.js';
import { armTrigger } from '../trigger/trigger.js';
import { peekVisit } from '../request/state.js';
import { announceCause, explainMiss } from './explain-miss.js';
import { clientOf } from '../request/caller.js';
import { sessionConsumed } from '../request/session.js';

function reportMiss(exchange: TargetRequest, reason: string): void {
  const { context, route, req, res, cause } = exchange;
  setStatus(res, cause ? `fwd=miss; ${announceCause(exchange, cause)}` : 'fwd=miss');
  const event = { rule: undefined, route, path: pathOf(req.originalUrl), reason };
  context.events.emit('miss', Object.assign(event, cause));
}

function watchMiss(
  { context, route, req }: TargetRequest,
  { audience }: Subject,
  found: Miss | Claimed,
) {
  const { misses, settings } = context;
  if (found.differs !== undefined) misses.differed(found.differs, route);
  else if (audience.kind === 'private') misses.saw(clientOf(req, settings, req.ip), route);
}

/** Resolves with true if a worker will make the response. */
async function handOver(exchange: TargetRequest, { filling }: Claimed): Promise<boolean> {
  if (!(await leaveNote(exchange, filling, exchange.context.settings.deadline))) return false;
  queueAgain(exchange, { kind: 'async' });
  return true;
}

/** Resolves with true if the request was answered. */
async function onClaim(exchange: TargetRequest, subject: Subject, key: string, claimed: Claimed) {
  const { context, policy, req } = exchange;
  reportMiss(exchange, claimed.cause);
  // A worker drops the credentials for a public entry, so can fill it for anyone.
  if (policy.caching?.async && claimed.cause !== 'pending' && mayQueue(exchange, 'async')) {
    const handed = await handOver(exchange, claimed);
    if (handed) sendPending(exchange);
    return handed;
  }
  const stores = mayFill(req, policy, context.settings);
  fillLive(exchange, claimed, { key, audience: subject.audience.kind, stores });
  return false;
}

function onFound(exchange: TargetRequest, found: Hit | Miss, triggers: boolean): boolean {
  const { context, policy, req, res } = exchange;
  const pending = found.kind === 'hit' ? isNote(found.entry.head) : found.cause === 'running';
  if (pending && policy.caching?.async) {
    reportMiss(exchange, 'pending');
    sendPending(exchange);
    return true;
  }
  if (found.kind === 'hit' && !pending) {
    // A trigger() further on would not be reached.
    if (triggers) armTrigger(context, req, res);
    if (sendHit(exchange, found)) return true;
  }
  reportMiss(exchange, found.kind === 'miss' ? found.cause : pending ? 'pending' : 'replacer');
  return false;
}

export async function serve(exchange: TargetRequest, triggers: boolean, next: NextFunction) {
  const { context, policy, route, req, res } = exchange;
  const { caching } = policy;
  try {
    if (caching && bypasses(req, caching)) setStatus(res, 'fwd=bypass');
    else if (sessionConsumed(req, !policy.shared)) reportMiss(exchange, 'session-changed');
    else {
      const visit = peekVisit(req);
      const subject = subjectOf(req, policy, route, context.settings);
      const address = addressOf(context.keyring, subject, caching !== undefined);
      const found = await context.entries.find(address, {
        intent: req.method === 'HEAD' ? 'peek' : caching ? 'fill' : 'take',
        startedAt:
          ((caching && visit?.startedAt) ?? context.store.now()) - context.settings.replicaLag,
        timeout: policy.timeout,
        waits: !caching || (!caching.async && !context.unstorable.has(address[0].key)),
        sender: exchange.sender,
      });
      // The mark that this lookup left must not stop this request's own prefetches.
      if (visit?.trigger) visit.trigger.at = context.store.now();

      if (context.settings.debug)
        exchange.cause = await explainMiss(exchange, subject, address[0].key, found);
      if (found.kind !== 'hit') watchMiss(exchange, subject, found);
      if (res.headersSent) return void (found.kind === 'claimed' && found.filling.release());
      const answered =
        found.kind === 'claimed'
          ? await onClaim(exchange, subject, address[0].key, found)
          : onFound(exchange, found, triggers);
      if (answered) return;
    }
  } catch (error) {
    reportFault(context, route, error, req.headers);
    if (res.headersSent) return;
    const reason = error instanceof StoreUnavailable ? 'store-unavailable' : 'error';
    setStatus(res, `fwd=bypass; detail=${reason}`);
    context.events.emit('miss', { rule: undefined, route, reason });
  }
  next();
}

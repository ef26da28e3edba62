// A target's half in a client's request: answer from an entry, or let the handler run.
import type { NextFunction, Request, Response } from 'express';
import { StoreUnavailable } from '../backends/guard.js';
import type { Hit } from '../cache/entries.js';
import { addressOf } from '../cache/key.js';
import { pathOf } from '../cache/url.js';
import { reportFault } from './faults.js';
import type { Exchange } from './fill.js';
import { headerText } from './head.js';
import { applyHead, sendBody } from './replay.js';
import { subjectOf } from './subject.js';
import { armTrigger } from './trigger.js';
import { peekVisit } from './visit.js';

/** RFC 9211. */
export function setStatus(res: Response, parameters: string): void {
  if (!res.headersSent) res.setHeader('Cache-Status', `forefetch; ${parameters}`);
}

/** True for a request that no stored response can stand in for. */
export function isUnusual({ method, headers, originalUrl }: Request): boolean {
  if (method !== 'GET' && method !== 'HEAD') return true;
  const hasBody = 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
  const needsHandler =
    'range' in headers || 'if-match' in headers || 'if-unmodified-since' in headers;
  return hasBody || needsHandler || !originalUrl.startsWith('/') || originalUrl.includes('#');
}

function sendHit({ context, route, req, res }: Exchange, hit: Hit): void {
  const { head, body } = hit.entry;
  const { waitedMs, first } = hit;
  const tap = peekVisit(req)?.trigger?.tap;
  if (tap) tap.whole = body;
  setStatus(res, waitedMs === undefined ? 'hit' : 'fwd=miss; collapsed');
  applyHead(res, head);
  sendBody(req, res, body);

  const { rule, handlerMs, usableUntil: expiresAt } = head;
  const savedMs = Math.max(0, handlerMs - (waitedMs ?? 0));
  const path = pathOf(req.originalUrl);
  const served = { rule, route, path, handlerMs, savedMs, first, expiresAt };
  if (waitedMs === undefined) context.events.emit('hit', { ...served, reason: 'fresh' });
  else context.events.emit('joined', { ...served, reason: 'running' });
}

/** Resolves with true if the request was answered. */
async function answer(exchange: Exchange, triggers: boolean): Promise<boolean> {
  const { context, policy, route, req, res } = exchange;
  const subject = subjectOf(req, policy, route, context.settings);
  const found = await context.entries.find(addressOf(context.keyring, subject), {
    intent: req.method === 'HEAD' ? 'peek' : 'take',
    startedAt: context.store.now(),
    timeout: policy.timeout,
    waits: true,
    header: (name) => headerText(req.headers[name]),
  });
  // The mark that this lookup left must not stop this request's own prefetches.
  const trigger = peekVisit(req)?.trigger;
  if (trigger) trigger.at = context.store.now();
  if (res.headersSent) return true;

  if (found.kind === 'hit') {
    // A trigger() further on would not be reached.
    if (triggers) armTrigger(context, req, res);
    sendHit(exchange, found);
    return true;
  }
  setStatus(res, 'fwd=miss');
  const path = pathOf(req.originalUrl);
  context.events.emit('miss', { rule: undefined, route, path, reason: found.cause });
  return false;
}

export async function serve(exchange: Exchange, triggers: boolean, next: NextFunction) {
  const { context, route, req, res } = exchange;
  try {
    if (await answer(exchange, triggers)) return;
  } catch (error) {
    reportFault(context, route, error, req.headers);
    if (res.headersSent) return;
    const reason = error instanceof StoreUnavailable ? 'store-unavailable' : 'error';
    setStatus(res, `fwd=bypass; detail=${reason}`);
    context.events.emit('miss', { rule: undefined, route, reason });
  }
  next();
}

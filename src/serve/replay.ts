import { isUtf8 } from 'node:buffer';
import type { Response } from 'express';
import { ownHeader, type ResponseHead } from '../entries/cacheability.js';
import type { Entry } from '../entries/entry.js';
import { notModified } from '../http/conditional.js';
import { noteSteady } from './changing-keys.js';
import { setFinalStatus, type TargetRequest } from './target-request.js';
import { personalise } from './replacers.js';
import { peekVisit } from '../request/state.js';

function applyHead(res: Response, head: ResponseHead): void {
  res.statusCode = head.status;
  if (hasStatusMessage(res)) res.statusMessage = head.statusMessage ?? '';
  for (const name of head.removed) res.removeHeader(name);
  // A list is copied: later middleware may add to it, and the entry may be served again.
  for (const [name, value] of head.set) {
    res.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
  for (const [name, values] of head.appended) {
    if (name === 'Vary') res.vary(values.join(', '));
    else res.append(name, [...values]);
  }
}

/** The stored validators were for another request's values. */
function renewValidators(res: Response, body: Buffer): void {
  res.removeHeader('Last-Modified');
  if (!res.hasHeader('ETag')) return;
  const etag = (res.app.get('etag fn') as ((body: Buffer) => string) | undefined)?.(body);
  if (etag) res.setHeader('ETag', etag);
  else res.removeHeader('ETag');
}

/** Answers from an entry. False, with nothing sent, if a replacer has no value for this request. */
export function replay(exchange: TargetRequest, entry: Entry, status: string, now: number): boolean {
  const { policy, req, res } = exchange;
  const { head } = entry;
  const body = head.holes
    ? personalise(entry, policy.caching?.replacers ?? [], req, res)
    : entry.body;
  if (!body) return false;
  if (policy.caching?.async) noteSteady(exchange);

  const tap = peekVisit(req)?.trigger?.tap;
  if (tap) tap.whole = body;
  applyHead(res, head);
  setFinalStatus(res, status);
  if (head.holes) renewValidators(res, body);
  // RFC 9111, section 4.2.3: the time here adds to the age that the handler gave.
  const given = Number(ownHeader(head, 'age')) || 0;
  res.setHeader('Age', given + Math.max(0, Math.floor((now - head.storedAt) / 1000)));
  if (notModified(req, res) || res.statusCode === 204) res.end();
  else sendBody(res, head, body);
  return true;
}

function sendBody(res: Response, { sending }: ResponseHead, body: Buffer): void {
  const isHead = res.req.method === 'HEAD';
  if (!sending || isHead || res.hasHeader('content-length'))
    res.setHeader('Content-Length', body.length);
  if (sending?.early) res.writeHead(res.statusCode);
  res.end(isHead ? undefined : sending?.text && isUtf8(body) ? body.toString() : body);
}

import { isUtf8 } from 'node:buffer';
import type { ServerResponse } from 'node:http';
import vary from 'vary';
import { appendHeader, hasStatusMessage, type Outgoing, type ResponseHead } from './response.js';

export function applyHead(res: Outgoing, head: ResponseHead): void {
  res.statusCode = head.status;
  if (hasStatusMessage(res)) res.statusMessage = head.statusMessage ?? '';
  for (const name of head.removed) res.removeHeader(name);
  // A list is copied: later middleware may add to it, and the entry may be served again.
  for (const [name, value] of head.set) {
    res.setHeader(name, typeof value === 'string' ? value : [...value]);
  }
  for (const [name, values] of head.appended) {
    if (name === 'Vary') vary(res as ServerResponse, values.join(', '));
    else appendHeader(res, name, values);
  }
}

/** Ends the response with the calls that its handler made, where those matter. */
export function sendBody(res: Outgoing, { sending }: ResponseHead, body: Buffer): void {
  if (!sending || res.hasHeader('content-length')) res.setHeader('Content-Length', body.length);
  if (sending?.early) res.writeHead(res.statusCode);
  res.end(sending?.text && isUtf8(body) ? body.toString() : body);
}

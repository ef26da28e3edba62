import type { Request, Response } from 'express';
import type { ResponseHead } from '../cache/cacheability.js';

export function applyHead(res: Response, head: ResponseHead): void {
  res.statusCode = head.status;
  res.statusMessage = head.statusMessage ?? '';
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

/** Turns the response into a 304 if the client has it already (RFC 9110, section 13.1). */
export function notModified(req: Request, res: Response): boolean {
  const { headers } = req;
  const conditional = 'if-none-match' in headers || 'if-modified-since' in headers;
  if (!conditional || !req.fresh) return false;
  res.statusCode = 304;
  res.statusMessage = '';
  for (const name of ['content-type', 'content-length', 'transfer-encoding'])
    res.removeHeader(name);
  return true;
}

/** Ends a response whose head has been applied. */
export function sendBody(req: Request, res: Response, body: Buffer): void {
  if (notModified(req, res) || res.statusCode === 204) return void res.end();
  res.setHeader('Content-Length', body.length);
  res.end(req.method === 'HEAD' ? undefined : body);
}

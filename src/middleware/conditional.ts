import type { Request, Response } from 'express';
import { wrap } from './chunks.js';

const CONDITIONS = ['if-none-match', 'if-modified-since'];

const isConditional = ({ headers }: Request) =>
  headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined;

/** Turns the response into a 304 if the client has it already (RFC 9110, section 13.1). */
export function notModified(req: Request, res: Response): boolean {
  if (!isConditional(req) || !req.fresh) return false;
  res.statusCode = 304;
  res.statusMessage = '';
  for (const name of ['content-type', 'content-length', 'transfer-encoding'])
    res.removeHeader(name);
  return true;
}

/**
 * Hides a request's conditions from the handler, so that it makes a whole response to store, and
 * applies them afterwards. Otherwise clients that revalidate would never fill the cache.
 */
export function deferConditions(req: Request, res: Response): void {
  if (!isConditional(req)) return;
  const hidden = Object.entries(req.headers).filter(([name]) => CONDITIONS.includes(name));
  for (const name of CONDITIONS) Reflect.deleteProperty(req.headers, name);
  wrap(res, 'end', (end) => (...args) => {
    Object.assign(req.headers, Object.fromEntries(hidden));
    const bodiless = !res.headersSent && notModified(req, res);
    return end.apply(res, bodiless ? args.filter((arg) => typeof arg === 'function') : args);
  });
}

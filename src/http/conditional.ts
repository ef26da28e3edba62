import type { IncomingMessage } from 'node:http';
import fresh from 'fresh';
import { subscribe } from './interceptor.js';
import { hasStatusMessage, type Outgoing } from './response.js';

const CONDITIONS = ['if-none-match', 'if-modified-since'];

const isConditional = ({ headers }: IncomingMessage) =>
  headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined;

/** Turns the response into a 304 if the client has it already (RFC 9110, section 13.1). */
export function notModified(req: IncomingMessage, res: Outgoing): boolean {
  if (!isConditional(req) || res.statusCode < 200 || res.statusCode >= 300) return false;
  const validators = {
    etag: res.getHeader('etag'),
    'last-modified': res.getHeader('last-modified'),
  };
  if (!fresh(req.headers, validators)) return false;
  res.statusCode = 304;
  if (hasStatusMessage(res)) res.statusMessage = '';
  for (const name of ['content-type', 'content-length', 'transfer-encoding'])
    res.removeHeader(name);
  return true;
}

/**
 * Hides a request's conditions from the handler, so that it makes a whole response to store, and
 * applies them afterwards. Otherwise clients that revalidate would never fill the cache.
 */
export function deferConditions(req: IncomingMessage, res: Outgoing): void {
  if (!isConditional(req)) return;
  const hidden = Object.entries(req.headers).filter(([name]) => CONDITIONS.includes(name));
  for (const name of CONDITIONS) Reflect.deleteProperty(req.headers, name);
  let bodiless: boolean | undefined;
  const decide = () => {
    Object.assign(req.headers, Object.fromEntries(hidden));
    return (bodiless ??= !res.headersSent && notModified(req, res));
  };
  subscribe(res, {
    onHead: decide,
    onChunk(chunk) {
      if (!decide()) return;
      chunk.data = undefined;
      if (!chunk.isLast && !res.headersSent) res.writeHead(res.statusCode);
    },
  });
}

/** Lets the user's functions see the handler's status, where the client was sent a 304. */
export function withStatus<T>(res: Outgoing, status: number, ask: () => T): T {
  const sent = res.statusCode;
  res.statusCode = status;
  try {
    return ask();
  } finally {
    res.statusCode = sent;
  }
}

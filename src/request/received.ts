// Middleware may remove or rewrite a header once it has read it, and still act on what it read.
import type { IncomingHttpHeaders } from 'node:http';
import type { Request } from 'express';
import { peekVisit, visitOf } from './state.js';
import { unwatched } from './request-watch.js';

export function noteHeaders(req: Request): void {
  visitOf(req).received ??= { ...req.headers };
}

/** The headers as they were when the request passed `attach()`. */
export const receivedHeaders = (req: Request): IncomingHttpHeaders =>
  peekVisit(req)?.received ?? req.headers;

/** What `read` finds in the headers now and, if any has been altered, in them as they came. */
export function readHeaders<T>(req: Request, read: (headers: IncomingHttpHeaders) => T[]): T[] {
  return unwatched(req, () => {
    const { headers } = req;
    const received = receivedHeaders(req);
    for (const name in received) {
      if (received[name] !== headers[name]) return [...read(received), ...read(headers)];
    }
    return read(headers);
  });
}

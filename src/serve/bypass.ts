import { hash, timingSafeEqual } from 'node:crypto';
import type { Request, RequestHandler } from 'express';
import type { Caching } from '../request/caching-options.js';
import { decision, setStatus } from './target-request.js';
import { marked } from '../request/marks.js';
import { visitOf } from '../request/state.js';

/** True for a request that no stored response can stand in for. */
export function isUnusual({ method, headers, originalUrl }: Request): boolean {
  if (method !== 'GET' && method !== 'HEAD') return true;
  const hasBody = 'transfer-encoding' in headers || Number(headers['content-length']) > 0;
  const needsHandler =
    'range' in headers || 'if-match' in headers || 'if-unmodified-since' in headers;
  return hasBody || needsHandler || !originalUrl.startsWith('/') || originalUrl.includes('#');
}

const digest = (text: string) => hash('sha256', text, 'buffer');

/** True if the options of `cache()` let this request pass it by. */
export function bypasses(req: Request, { when, bypass }: Caching): boolean {
  const offered = bypass && req.headers[bypass.header];
  if (bypass && offered && timingSafeEqual(digest(String(offered)), digest(bypass.secret)))
    return true;
  return when !== undefined && !decision(when(req), 'when');
}

/** An outer cache finds this in the routing tables. If it could not, it is told here. */
export const noCache: RequestHandler = marked(
  { kind: 'noCache' },
  function forefetchNoCache(req, res, next) {
    const visit = visitOf(req);
    if (visit.run) {
      return visit.run.finish({
        kind: 'skipped',
        reason: 'not-a-target',
        detail: 'it has noCache()',
      });
    }
    visit.exempt = true;
    visit.abandon?.();
    if (visit.abandon) setStatus(res, 'fwd=bypass');
    next();
  },
);

import type { Request, RequestHandler } from 'express';
import { pathOf } from '../../http/url.js';
import { markOf, type Mark } from '../../request/marks.js';
import type { Routes } from './router.js';
import { noteNavigation } from '../../trigger/hints/accept.js';
import { readHint, Refusal } from '../../trigger/hints/body.js';
import { isPrefetch, visitOf } from '../../request/state.js';

/** To everything else `signal()` is a `readOnly()`; this object tells the two apart. */
export const SIGNAL: Mark = { kind: 'readOnly' };

const BODY_PARSER = /^(json|text|raw|urlencoded)Parser$/;

/** The `signal()` that a request leads to, unless another route comes first. */
export function findSignal(
  routes: Routes,
  req: Request,
): { pattern: string; behindParser: boolean } | undefined {
  let behindParser = false;
  for (const { isRoute, pattern, layers } of routes.stops(req.method, pathOf(req.originalUrl))) {
    behindParser ||= layers.some(({ name }) => BODY_PARSER.test(name));
    if (layers.some((layer) => markOf(layer) === SIGNAL)) return { pattern, behindParser };
    if (isRoute) break;
  }
  return undefined;
}

/**
 * Meets a hint at the top of the app. Auth or a body parser may refuse it before `signal()` is
 * reached: that must not count as a write, and a parser's error would not name our limits.
 */
export function meetHints(routes: Routes, inUse: () => boolean): RequestHandler {
  return function forefetchHints(req, res, next) {
    if (!inUse()) return next();
    if (req.method === 'GET' && !isPrefetch(req)) noteNavigation(req);
    const found = req.method !== 'GET' && findSignal(routes, req);
    if (!found) return next();
    visitOf(req).readOnly = true;
    if (!found.behindParser || req.method !== 'POST') return next();
    // Express 4's parsers pass over a request with this flag, Express 5's over one that has ended.
    Object.assign(req, { _body: true });
    void readHint(req)
      .then((hint) => {
        // A parser would take the rest of a body that was refused before its end.
        if (hint instanceof Refusal && !req.readableEnded) hint.send(res);
        else next();
      })
      .catch(next);
  };
}

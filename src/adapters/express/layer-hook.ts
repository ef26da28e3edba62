// What watching writes needs from Express's router. Accessors on the request would tell the same,
// but the app could see them: one for `user` makes `'user' in req` true.
import type { Request } from 'express';
import { wrap } from '../../http/chunks.js';
import { stackOf, type Layer } from './layers.js';

const LISTENERS = Symbol('forefetch layer listeners');
interface Watched {
  [LISTENERS]?: (() => void)[];
}

const seen = new WeakSet<object>();

/**
 * Wraps the method that all layers of one copy of Express share. Wrapping the layers one by one
 * would miss a router that is called from a function, as vhost does. Other requests pass untouched.
 */
function instrument(layer: Layer | undefined): void {
  const shared = layer && (Object.getPrototypeOf(layer) as Layer);
  if (!shared || seen.has(shared)) return;
  seen.add(shared);
  const name = shared.handleRequest ? 'handleRequest' : 'handle_request';
  if (!shared[name]) return;
  wrap(
    shared,
    name,
    (handle) =>
      function handleRequest(req, res, next) {
        const listeners = (req as Watched)[LISTENERS];
        if (listeners) {
          for (const listener of listeners) listener();
          // A router may come from a package with its own copy of Express.
          instrument((this as Layer).handle.stack?.[0]);
        }
        return handle.call(this, req, res, next);
      },
  );
}

/** Calls `listener` before each further middleware or handler that the request meets. */
export function beforeEachLayer(req: Request, listener: () => void, app = req.app): void {
  if (!seen.has(app)) {
    seen.add(app);
    instrument(stackOf(app)[0]);
  }
  ((req as Watched)[LISTENERS] ??= []).push(listener);
}

export function routePatternOf(req: Request): string | undefined {
  const path = (req.route as { path?: unknown } | undefined)?.path;
  return typeof path === 'string' ? path : undefined;
}

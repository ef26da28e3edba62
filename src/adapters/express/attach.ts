import type { Application, Request, RequestHandler } from 'express';
import type { Context } from '../../middleware/context.js';
import { isRouter, stackOf, type Layer } from './layers.js';
import { createWatcher } from '../../trigger/learning.js';
import { useDictionaryMode } from './dictionary-mode.js';
import { noteHeaders } from '../../request/received.js';
import { visitOf } from '../../request/state.js';
import { watchWrites } from '../../serve/writes.js';
import { pathOf } from '../../http/url.js';
import { wrap } from '../../http/chunks.js';
import { RequestWatch, unwatched } from '../../request/request-watch.js';
import { noteSession } from '../../request/session.js';
import { beforeEachLayer } from './layer-hook.js';

export function assertAttachable(app: Application, attached: Application | undefined): void {
  if (typeof app !== 'function' || typeof app.listen !== 'function') {
    throw new TypeError('forefetch: attach() takes the Express app, as in attach(express()).');
  }
  if (attached) {
    throw new Error('forefetch: attach() was called twice. Attach the outermost app, once.');
  }
  if (layersSoFar(app).some((layer) => layer.route ?? isRouter(layer))) {
    throw new Error(
      'forefetch: attach(app) came after a route or a router, whose writes it would not see. Call it before the routes.',
    );
  }
}

/**
 * Express makes its router at first use, with the routing settings of that moment. So that the app
 * can still change them, this does not count as a use.
 */
function layersSoFar(app: Application): Layer[] {
  const stack = stackOf(app);
  const lazy = Object.getOwnPropertyDescriptor(app, 'router');
  if (stack.length > 0 || 'lazyrouter' in app || !lazy) return stack;
  Object.defineProperty(app, 'router', {
    configurable: true,
    get() {
      Object.defineProperty(app, 'router', lazy);
      const caseSensitive = app.enabled('case sensitive routing');
      return Object.assign(app.router, { caseSensitive, strict: app.enabled('strict routing') });
    },
  });
  return stack;
}

/** As `app.use` now, but put off until the first request, for the same reason. */
export function useFromHere(app: Application, middleware: RequestHandler): void {
  // Express 4 begins each router with two layers of its own.
  const position = Math.max(layersSoFar(app).length, 'lazyrouter' in app ? 2 : 0);
  let added = false;
  wrap(
    app as unknown as { handle: unknown },
    'handle',
    (handle) =>
      function forefetchHandle(...args) {
        if (!added) {
          added = true;
          app.use(middleware);
          const stack = stackOf(app);
          stack.splice(position, 0, ...stack.splice(-1));
        }
        return handle.apply(this, args);
      },
  );
}

/** From here on, what the app does with a request that an entry may answer is noted. */
function watchRead(context: Context, req: Request): void {
  const visit = visitOf(req);
  beforeEachLayer(req, () => noteSession(req));
  if (visit.watch) visit.watch.paused = false;
  else if (
    context.timesRequests &&
    context.routes.locate(pathOf(req.originalUrl)).policy?.caching
  ) {
    visit.watch = new RequestWatch(req);
  }
}

export function install(context: Context, app: Application, meetHints: RequestHandler): void {
  const watch = context.settings.learn ? createWatcher(context) : undefined;
  useDictionaryMode(app);
  useFromHere(app, function forefetch(req, res, next) {
    unwatched(req, () => noteHeaders(req));
    if (context.timesRequests) visitOf(req).startedAt ??= context.store.now();
    watchWrites(context, req, res);
    watch?.(req, res);
    void meetHints(req, res, (error?: unknown) => {
      if (context.hasTargets && (req.method === 'GET' || req.method === 'HEAD'))
        watchRead(context, req);
      next(error);
    });
  });
}

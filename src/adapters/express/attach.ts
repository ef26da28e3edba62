import type { Application, RequestHandler } from 'express';
import type { Engine } from '../../engine/engine.js';
import { wrap } from '../../http/wrap.js';
import { useDictionaryMode } from './dictionary-mode.js';
import { followTraces } from './dispatch.js';
import { hookLayers } from './layer-hook.js';
import { isRouter, stackOf, type Describe, type Layer } from './layers.js';
import { ExpressRouter } from './router.js';
import { expressState } from './state.js';

export function assertAttachable(app: Application, attached: boolean): void {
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
function useFromHere(app: Application, middleware: RequestHandler): void {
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
          hookLayers(stack[0]);
        }
        return handle.apply(this, args);
      },
  );
}

export function attach(engine: Engine, app: Application, describe?: Describe): void {
  engine.attach(new ExpressRouter(app, describe), app);
  useDictionaryMode(app);
  useFromHere(app, function forefetch(req, res, next) {
    const state = expressState(req, res);
    const { run } = state;
    state.describe ??= describe;
    state.startTrace();
    if (run?.traces && !state.admits) followTraces(state, run, run.traces);
    engine.begin(state);
    const reading = engine.hints.readAhead(state);
    if (!reading) return next();
    // Express 4's parsers pass over a request with this flag, Express 5's over one that has ended.
    Object.assign(req, { _body: true });
    reading.then((goesOn) => goesOn && next(), next);
  });
}

// Lets the engine look at a request between its layers. Accessors on the request would tell the
// same, but the app could see them: one for `user` makes `'user' in req` true.
import { wrap } from '../../http/wrap.js';
import { stateOf } from '../../request/state.js';
import type { Layer } from './layers.js';
import type { ExpressState } from './state.js';

// Shared by all copies of this package, so that each layer is reported once.
const HOOKED = Symbol.for('forefetch.hooked');

/** The method through which Express 5, or else Express 4, calls a layer. */
export const callerOfLayer = (layer: Layer): 'handleRequest' | 'handle_request' =>
  layer.handleRequest ? 'handleRequest' : 'handle_request';

/**
 * Wraps the method that all layers of one copy of Express share. Wrapping the layers one by one
 * would miss a router that is called from a function, as vhost does. Other requests pass untouched.
 */
export function hookLayers(layer: Layer | undefined): void {
  const shared = layer && (Object.getPrototypeOf(layer) as Layer);
  if (!shared || HOOKED in shared || !shared[callerOfLayer(shared)]) return;
  Object.defineProperty(shared, HOOKED, { value: true });
  wrap(
    shared,
    callerOfLayer(shared),
    (handle) =>
      function handleRequest(req, res, next) {
        const state = stateOf(req as object) as Partial<ExpressState> | undefined;
        if (state?.meet) {
          if (!state.meet(this as Layer)) return undefined;
          // A router may come from a package with its own copy of Express.
          hookLayers((this as Layer).handle.stack?.[0]);
        }
        return handle.call(this, req, res, next);
      },
  );
}

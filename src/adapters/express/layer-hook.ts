// Lets the engine look at a request between its layers. Accessors on the request would tell the
// same, but the app could see them: one for `user` makes `'user' in req` true.
import type { Request, Response, Router } from 'express';
import { messageOf } from '../../events/log.js';
import { wrap } from '../../http/wrap.js';
import { stateOf } from '../../request/state.js';
import { intercept } from '../session-guard.js';
import { innerRouter, walk, type Layer, type Route } from './layers.js';
import { probeState, type ExpressState } from './state.js';

// Shared by all copies of this package, so that each layer is reported once.
const HOOKED = Symbol.for('forefetch.hooked');

/** For each copy of Express, by the prototype of its layers: what does not work, if anything. */
const faults = new WeakMap<object, string | undefined>();
const entered = new WeakSet<Layer>();

/** The method through which Express 5, or else Express 4, calls a layer. */
export const callerOfLayer = (layer: Layer): 'handleRequest' | 'handle_request' =>
  layer.handleRequest ? 'handleRequest' : 'handle_request';

/** Express sets `req.route` and then `req.params` just before it enters a route. */
export function beforeRoute(req: Request, listener: (route: Route) => void): void {
  let last: unknown;
  intercept(req, 'params', (params) => {
    const route = req.route as Route | undefined;
    if (route !== last && Array.isArray(route?.stack)) listener((last = route));
    return params;
  });
}

/**
 * Wraps the method that all layers of one copy of Express share. Wrapping the layers one by one
 * would miss a router that is called from a function, as vhost does. Other requests pass untouched.
 */
function hookLayers(shared: Layer): void {
  if (HOOKED in shared || !shared[callerOfLayer(shared)]) return;
  Object.defineProperty(shared, HOOKED, { value: true });
  wrap(
    shared,
    callerOfLayer(shared),
    (handle) =>
      function handleRequest(req, res, next) {
        const state = stateOf(req as object) as Partial<ExpressState> | undefined;
        if (state?.meet) {
          const layer = this as Layer;
          if (!state.meet(layer)) return undefined;
          // A router may have been added since start-up, or be hidden in a function.
          if (state.refuse && !layer.route && !entered.has(layer)) {
            entered.add(layer);
            hookRouters(innerRouter(layer), state.refuse);
          }
        }
        return handle.call(this, req, res, next);
      },
  );
  wrap(
    shared as unknown as Record<string, unknown>,
    'handleError' in shared ? 'handleError' : 'handle_error',
    (handle) =>
      function handleError(error, req, res, next) {
        (stateOf(req as object) as Partial<ExpressState> | undefined)?.noteFailure?.();
        return handle.call(this, error, req, res, next);
      },
  );
}

/** Hooks a copy of Express, and sends a request through a router of its making that holds none of the app's code. */
function probe(prototype: object): string | undefined {
  const router = Object.assign(Object.create(prototype) as Router, { stack: [], params: {} });
  const stack = router.stack as unknown as Layer[];
  const { req, res, passed } = probeState('/probe/1');
  let announced: unknown;
  let ranIn: unknown;
  router.use((_req, _res, next) => next());
  const route = router.route('/probe/:id').get(() => void (ranIn = announced));
  hookLayers(Object.getPrototypeOf(stack[0]) as Layer);
  beforeRoute(req, (one) => (announced = one));
  type Handles = { handle(req: Request, res: Response, done: () => void): void };
  (router as unknown as Handles).handle(req, res, () => undefined);

  if (passed.length !== 3) return 'its router does not call layers through Layer.handleRequest';
  if (ranIn !== route) return 'its router does not set req.route and req.params before a route';
  const found = [...walk(stack, 'get', '/probe/1')].at(-1);
  return found?.pattern === '/probe/:id' ? undefined : 'its routing tables cannot be read';
}

/** Hooks the copy of Express that has made this router. Says what does not work, if anything. */
export function hookRouter(router: { stack?: Layer[] } | undefined): string | undefined {
  const first = router?.stack?.[0];
  const copy = first ? (Object.getPrototypeOf(first) as object) : {};
  if (faults.has(copy)) return faults.get(copy);
  try {
    faults.set(copy, probe(Object.getPrototypeOf(router) as object));
  } catch (error) {
    faults.set(copy, `its router cannot be tried out (${messageOf(error)})`);
  }
  return faults.get(copy);
}

/** Also the routers within: one may come from a package with its own copy of Express. */
export function hookRouters(
  outermost: { stack?: Layer[] } | undefined,
  refuse: (fault: string) => void,
): void {
  const routers = new Set([outermost]);
  for (const router of routers) {
    // A Connect app has a stack too.
    if (!router?.stack || typeof Reflect.get(router, 'route') !== 'function') continue;
    const fault = hookRouter(router);
    if (fault) refuse(fault);
    else for (const layer of router.stack) routers.add(innerRouter(layer));
  }
}

// Runs one of the engine's own requests through an Express app.
import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Application, Express } from 'express';
import { stop } from '../../engine/support.js';
import { wrap } from '../../http/wrap.js';
import { isPreflight, runOf, type Run } from '../../jobs/run.js';
import { safeMessage } from '../../request/faults.js';
import { hasMark, isExempt } from '../../request/router.js';
import { preparePrefetch } from '../session-guard.js';
import { beforeRoute, callerOfLayer, hookRouter } from './layer-hook.js';
import {
  describeRoute,
  idOfRoute,
  layersFor,
  routerOf,
  type Describe,
  type Layer,
  type Route,
} from './layers.js';
import { ExpressState } from './state.js';

const ONLY_HTTP2 =
  'app.request is made for HTTP/2 alone, and a prefetch is an HTTP/1 request. Choose the prototypes for each request, by its httpVersionMajor';

const gated = new WeakSet<Layer>();
/** For a prefetch, the handler that it may run only once it has passed its target. */
const handlers = new WeakMap<Run, Layer>();

/** Closes a route's handlers to prefetches that are over. Everyone else passes as before. */
function gate(route: Route): void {
  for (const layer of route.stack) {
    if (gated.has(layer)) continue;
    gated.add(layer);
    // Not `route.dispatch`, which Express 4 binds when the route is made.
    wrap(layer, callerOfLayer(layer), (handle) => (...args) => {
      const run = runOf(args[0] as object);
      if (run && !run.taken && handlers.get(run) === layer) {
        stop(run, `it passed by the target of ${String(route.path)}`);
      }
      if (!run?.finished) handle.apply(layer, args);
    });
  }
}

function mayEnter(route: Route, state: ExpressState, run: Run): boolean {
  if (run.finished || state.method !== (run.request.method ?? 'GET')) return false;
  const layer = describeRoute(route, state.method.toLowerCase(), state.describe);
  if (isExempt(layer)) return false;
  // A route that takes GET too has a handler that nobody has asked for.
  if (isPreflight(run)) return !layer.foreign || layersFor(route, 'get').length === 0;
  if (state.behindMount || hasMark(layer, 'target') || !layer.foreign) return true;
  const id = idOfRoute(route);
  const isTraced = (step: string) =>
    !run.taken && run.traces?.some((steps) => steps.includes(step)) === true;
  if (isTraced(id)) return true;
  if (!isTraced(`in ${id}`)) return false;
  guardHandler(route, run);
  return true;
}

/** A trace lacks the layers of another copy of Express, so cannot keep a prefetch from those. */
function guardHandler(route: Route, run: Run): void {
  const [, ...later] = layersFor(route, 'get').filter(({ handle }) => handle.length < 4);
  const handler = later.at(-1);
  if (!handler) return;
  handlers.set(run, handler);
  gate(route);
}

/** The routing tables were read before the dispatch, but a rewrite or `next('route')` can lead elsewhere. */
function guardRoutes(state: ExpressState, run: Run): void {
  beforeRoute(state.req, (route) => {
    if (mayEnter(route, state, run)) return;
    stop(run, `it reached ${String(route.path)}, which is not behind target() or cache()`);
    gate(route);
  });
}

/** Until it reaches its hidden target, a prefetch meets only what a live request met on the way. */
export function followTraces(state: ExpressState, run: Run, all: string[][]): void {
  let traces = all;
  state.admits = (id, name) => {
    if (run.taken) return true;
    const at = state.passed.length - 1;
    traces = traces.filter((steps) => steps[at] === id);
    if (traces.length > 0) return true;
    stop(run, `it met "${name}", which no live request met on its way to that target`);
    return false;
  };
}

/** Stands in for Express's final handler, which would print a stack trace for each prefetch. */
function lastResort({ res, received }: ExpressState, run: Run, error: unknown): void {
  if (error) run.error = safeMessage(error, received, run.request.url);
  if (res.writableEnded) return;
  if (res.headersSent) return void res.destroy();
  const { status, statusCode = status } = Object(error) as Record<string, unknown>;
  const given = typeof statusCode === 'number' && statusCode >= 400 && statusCode < 600;
  res.statusCode = given ? statusCode : error ? 500 : 404;
  for (const name of ['content-length', 'content-encoding', 'etag']) res.removeHeader(name);
  res.setHeader('Content-Type', 'text/plain; charset=utf-8');
  res.end(STATUS_CODES[res.statusCode]);
}

export function dispatch(
  app: Application,
  req: IncomingMessage,
  res: ServerResponse,
  run: Run,
  describe: Describe | undefined,
): void {
  // Express would give the prefetch that prototype, whose getters throw for an HTTP/1 request.
  if ('authority' in (app as Express).request) return stop(run, ONLY_HTTP2);
  const fault = hookRouter(routerOf(app));
  if (fault) return stop(run, `this version of Express is not supported: ${fault}`);
  const state = new ExpressState(req, res);
  state.describe = describe;
  preparePrefetch(state);
  guardRoutes(state, run);
  // An earlier release's job has no X-Forwarded-For, only what came of it.
  const { ip: value, peer, headers } = run.request.caller;
  if (value !== peer && headers['x-forwarded-for'] === undefined) {
    Object.defineProperty(req, 'ip', { value, configurable: true, writable: true });
  }
  const done = (error?: unknown) => lastResort(state, run, error);
  try {
    app(state.req, state.res, done);
  } catch (error) {
    done(error);
  }
}

import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Request, Response } from 'express';
import type { Destination, Host, Run } from '../../jobs/run.js';
import { wrap } from '../../http/chunks.js';
import { safeMessage } from '../../request/faults.js';
import { layersFor, rootOf, type Layer, type Route } from './layers.js';
import { has, markOf } from '../../request/marks.js';
import { refusal, type Routes } from './router.js';
import { intercept, sessionGuard } from './session-guard.js';
import { peekVisit, visitOf, type Visit } from '../../request/state.js';
import { RequestWatch } from '../../request/request-watch.js';
import { beforeEachLayer } from './layer-hook.js';

const ONLY_HTTP2 =
  'app.request is made for HTTP/2 alone, and a prefetch is an HTTP/1 request. Choose the prototypes for each request, by its httpVersionMajor';

const gated = new WeakSet<Layer>();

/** Closes a route's handlers to prefetches that are over. Everyone else passes as before. */
function gate(route: Route): void {
  for (const layer of route.stack) {
    if (gated.has(layer)) continue;
    gated.add(layer);
    // Not `route.dispatch`, which Express 4 binds when the route is made.
    wrap(layer, layer.handleRequest ? 'handleRequest' : 'handle_request', (handle) => (...args) => {
      if (!peekVisit(args[0] as object)?.run?.finished) handle.apply(layer, args);
    });
  }
}

function mayEnter(route: Route, visit: Visit): boolean {
  const layers = layersFor(route, 'get');
  if (has(layers, 'noCache')) return false;
  return visit.behindMount === true || has(layers, 'target') || layers.every(markOf);
}

/**
 * The routing tables were read before the dispatch, but a rewrite or `next('route')` can lead
 * elsewhere. Express sets `req.route` and then `req.params` just before it enters one, which is the last chance to stop.
 */
function guardRoutes(req: Request, visit: Visit, run: Run): void {
  let entered: unknown;
  intercept(req, 'params', (params) => {
    const route = req.route as Route | undefined;
    if (route === entered || !Array.isArray(route?.stack)) return params;
    entered = route;
    if (!run.finished && req.method === 'GET' && mayEnter(route, visit)) return params;
    const detail = `it reached ${String(route.path)}, which is not behind target() or cache()`;
    run.finish({ kind: 'skipped', reason: 'not-a-target', detail });
    gate(route);
    return params;
  });
}

/** Stands in for Express's final handler, which would print a stack trace for each prefetch. */
function lastResort(req: Request, res: Response, run: Run, error: unknown): void {
  if (error) run.error = safeMessage(error, req.headers, run.request.url);
  if (res.writableEnded) return;
  if (res.headersSent) return void res.destroy();
  const { status, statusCode = status } = Object(error) as Record<string, unknown>;
  const given = typeof statusCode === 'number' && statusCode >= 400 && statusCode < 600;
  res.statusCode = given ? statusCode : error ? 500 : 404;
  for (const name of ['content-length', 'content-encoding', 'etag']) res.removeHeader(name);
  res.setHeader('Content-Type', 'text/plain; charset=utf-8');
  res.end(STATUS_CODES[res.statusCode]);
}

/** Runs the engine's own requests through the attached app. */
export class ExpressHost implements Host {
  constructor(private readonly routes: Routes) {}

  destinationOf(path: string): Destination | string {
    const { app } = this.routes;
    // Express would give the prefetch that prototype, whose getters throw for an HTTP/1 request.
    if (app && 'authority' in (rootOf(app) as Express).request) return ONLY_HTTP2;
    const place = this.routes.locate(path);
    const { route, policy } = place;
    const refused = refusal(place);
    if (refused !== undefined || !policy || route === undefined) return refused ?? '';
    return { route, isPublic: policy.shared === true, timeout: policy.timeout };
  }

  handle(message: IncomingMessage, response: ServerResponse, run: Run): void {
    const [req, res] = [message as Request, response as Response];
    const visit = visitOf(req);
    visit.run = run;
    const { app } = this.routes;
    if (!app) return;
    const guardSession = sessionGuard(req, res);
    visit.watch = new RequestWatch(req);
    visit.watch.paused = true;
    visit.watch.onHeaders = guardSession;
    beforeEachLayer(req, guardSession, app);
    guardRoutes(req, visit, run);
    // An earlier release's job has no X-Forwarded-For, only what came of it.
    const { ip: value, peer, headers } = run.request.caller;
    if (value !== peer && headers['x-forwarded-for'] === undefined) {
      Object.defineProperty(req, 'ip', { value, configurable: true, writable: true });
    }
    const done = (error?: unknown) => lastResort(req, res, run, error);
    try {
      rootOf(app)(req, res, done);
    } catch (error) {
      done(error);
    }
  }
}

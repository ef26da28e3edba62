import type { Application, Request, Response } from 'express';
import { createEngine, mapMiddleware } from '../../engine/engine.js';
import type { EngineOptions } from '../../engine/options.js';
import type * as dashboard from '../../monitor/dashboard/handler.js';
import type * as caching from '../../request/caching-options.js';
import type * as policy from '../../request/policy.js';
import { assertAttachable, attach } from './attach.js';
import { toExpress, type ExpressMiddleware } from './middleware.js';
import type { MiddlewareMethods } from '../middleware-methods.js';
import type { TagSource } from '../../serve/invalidates.js';

/* eslint-disable @typescript-eslint/no-explicit-any -- any of Express's typed requests */
type AnyRequest = Request<any, any, any, any, any>;
/* eslint-enable @typescript-eslint/no-explicit-any */

export type PrefetchOptions<Req = Request> = EngineOptions<Req>;
export type TargetOptions<Req = Request> = policy.TargetOptions<Req, Response>;
export type CacheOptions<Req = Request> = policy.CacheOptions<Req, Response>;
export type DashboardOptions<Req = Request> = dashboard.DashboardOptions<Req>;
export type Replacer<Req = Request> = caching.Replacer<Req, Response>;

/** The engine, for Express. Its methods need no `this`, so they can be passed around. */
export interface Prefetch extends MiddlewareMethods<
  ExpressMiddleware,
  AnyRequest,
  Request,
  Response
> {
  /** Names the app that prefetches run through, and watches its writes. Before the routes. */
  attach: (app: Application) => void;
  /** On a write's route: drops these tags before the client has the response. */
  invalidates: <Req extends AnyRequest = Request>(tags: TagSource<Req>) => ExpressMiddleware;
}

/** Creates an engine. Throws, with every fault at once, on bad options or rules. */
export function createPrefetch<Req extends AnyRequest = Request>(
  options?: PrefetchOptions<Req>,
): Prefetch {
  const engine = createEngine(options);
  return Object.assign(engine.methods, mapMiddleware(engine, toExpress), {
    attach(app: Application) {
      assertAttachable(app, engine.attached);
      attach(engine, app);
    },
  });
}

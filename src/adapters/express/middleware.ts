import type { IncomingMessage, ServerResponse } from 'node:http';
import type { NextFunction, Request, Response } from 'express';
import type { Middleware } from '../../request/router.js';
import { expressState } from './state.js';

/**
 * Fits any route. Node's own types give TypeScript nothing to infer a route's parameters, query or
 * body from. As a method's type, it also lets any `RequestHandler` take its place.
 */
export type ExpressMiddleware = {
  handle(req: IncomingMessage, res: ServerResponse, next: NextFunction): void;
}['handle'];

export function toExpress(middleware: Middleware): ExpressMiddleware {
  const { mark } = middleware;
  const handler: ExpressMiddleware = (req: Request, res: Response, next) => {
    const state = expressState(req, res);
    if (mark.kind === 'target' && state.run) state.behindMount = state.routeLayer === undefined;
    if (mark.kind !== 'target') return void middleware.run(state, next);
    void middleware.run(state, (error) => {
      if (state.abandon) state.watchForEarlyAnswer();
      next(error);
    });
  };
  const name = `forefetch${mark.kind.replace(/^./, (letter) => letter.toUpperCase())}`;
  Object.defineProperty(handler, 'name', { value: name });
  // A plain property, which wrappers tend to copy.
  return Object.assign(handler, { forefetch: mark });
}

import type { NextFunction, Request, Response } from 'express';
import type { Middleware } from '../../request/router.js';
import { expressState } from './state.js';

/** Fits any route, and leaves the types of its parameters, query and body to the other handlers. */
export type ExpressMiddleware = <Params, ResBody, ReqBody, Query, Locals extends object>(
  req: Request<Params, ResBody, ReqBody, Query, Locals>,
  res: Response<ResBody, Locals>,
  next: NextFunction,
) => void;

export function toExpress(middleware: Middleware): ExpressMiddleware {
  const { mark } = middleware;
  const handler: ExpressMiddleware = (req, res, next) => {
    const state = expressState(req, res);
    if (mark.kind === 'target' && state.run) state.behindMount = state.routeLayer === undefined;
    void middleware.run(state, next);
  };
  const name = `forefetch${mark.kind.replace(/^./, (letter) => letter.toUpperCase())}`;
  Object.defineProperty(handler, 'name', { value: name });
  // A plain property, which wrappers tend to copy.
  return Object.assign(handler, { forefetch: mark });
}

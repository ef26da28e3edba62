import type { Middleware } from '../../request/router.js';
import { stateOf } from '../../request/state.js';
import type { FastifyState } from './state.js';

/** Fits any route, as a hook or a handler, and leaves the route's own types alone. */
export type FastifyMiddleware = (
  request: object,
  reply: object,
  done?: (error?: Error) => void,
) => void;

/** Settles once `next` has been called or the request has been answered. */
export function runMiddleware(
  middleware: Middleware,
  state: FastifyState,
  next: (error?: unknown) => void,
): void | Promise<void> {
  return middleware.run(state, (error) => {
    if (middleware.mark.kind === 'target' && state.abandon) state.watchHandler();
    next(error);
  });
}

export function toFastify(middleware: Middleware): FastifyMiddleware {
  const hook: FastifyMiddleware = function forefetch(request, _reply, done) {
    const state = stateOf(request) as FastifyState | undefined;
    if (!state) throw new Error('forefetch: this middleware belongs to another Fastify app.');
    void runMiddleware(middleware, state, (error) =>
      done ? done(error as Error | undefined) : state.send(error),
    );
  };
  return Object.assign(hook, { forefetch: middleware.mark });
}

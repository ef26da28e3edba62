import type { Middleware } from '../../request/router.js';
import { stateOf } from '../../request/state.js';
import type { FastifyState } from './state.js';

/**
 * Fits any route, as a hook or a handler, and leaves the route's own types alone. Without `done`, it
 * returns a promise for an async hook to return.
 */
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

/** For an async hook that awaits the middleware. Fastify goes on when it settles, unless the reply is sent. */
function runAwaited(middleware: Middleware, state: FastifyState): Promise<void> {
  return new Promise((resolve, reject) => {
    let goesOn = false;
    const running = runMiddleware(middleware, state, (error) => {
      goesOn = true;
      if (error)
        reject(
          error instanceof Error ? error : new Error('forefetch: a hook failed.', { cause: error }),
        );
      else resolve();
    });
    void Promise.resolve(running).then(() => goesOn || state.reply.then(resolve, reject));
  });
}

export function toFastify(middleware: Middleware): FastifyMiddleware {
  const hook = function forefetch(request: object, _reply: object, done?: (error?: Error) => void) {
    const state = stateOf(request) as FastifyState | undefined;
    if (!state) throw new Error('forefetch: this middleware belongs to another Fastify app.');
    if (!done) return runAwaited(middleware, state);
    return void runMiddleware(middleware, state, (error) => done(error as Error | undefined));
  };
  // Typed as a callback hook, because Fastify's types let no hook be both kinds.
  // eslint-disable-next-line @typescript-eslint/no-misused-promises
  return Object.assign(hook, { forefetch: middleware.mark });
}

// Many apps end a failed start with `app.log.error(error); process.exit(1)`, and have no logger.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { wrap } from '../http/wrap.js';

interface FastifyApp {
  log: { error: (...args: unknown[]) => unknown; fatal: (...args: unknown[]) => unknown };
  listen: (...args: unknown[]) => unknown;
}

/** Until the returned function is called, an exit is told to `onExit`, with the app's last error. */
export function watchExit(onExit: (code: number, cause: unknown) => void): () => void {
  let cause: unknown;
  const note = (given: unknown) => {
    const error = given instanceof Error ? given : (given as { err?: unknown } | undefined)?.err;
    cause = error ?? cause;
  };
  const onFastify = (message: unknown) => {
    const { fastify } = message as { fastify: FastifyApp };
    for (const level of ['error', 'fatal'] as const) {
      wrap(
        fastify.log,
        level,
        (log) =>
          function (this: unknown, ...args) {
            note(args[0]);
            return log.apply(this, args);
          },
      );
    }
    wrap(
      fastify,
      'listen',
      (listen) =>
        function (this: unknown, ...args) {
          const result: unknown = listen.apply(this, args);
          if (!(result instanceof Promise)) return result;
          return result.catch((error: unknown) => {
            note(error);
            throw error;
          });
        },
    );
  };
  const listener = (code: number) => onExit(code, cause);
  subscribe('fastify.initialization', onFastify);
  process.once('exit', listener);
  return () => {
    unsubscribe('fastify.initialization', onFastify);
    process.off('exit', listener);
  };
}

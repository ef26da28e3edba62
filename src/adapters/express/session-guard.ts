import type { Request, Response } from 'express';
import { wrap } from '../../http/chunks.js';
import { noteSession } from '../../request/session.js';
import { visitOf } from '../../request/state.js';

/** Makes `name` a property of `req` whose every value passes through `onSet`. */
export function intercept(
  req: object,
  name: string,
  onSet: (value: unknown) => unknown,
  afterSet?: () => void,
): void {
  let current = name in req ? onSet(Reflect.get(req, name)) : undefined;
  Object.defineProperty(req, name, {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(value) {
      current = onSet(value);
      afterSet?.();
    },
  });
}

/** A session store that reads as the real one does, and pretends to write. */
function readOnlyStore(store: object, onDestroy: () => void): object {
  const pretend = (...args: unknown[]) => {
    const done = args.at(-1);
    if (typeof done === 'function') setImmediate(done as () => void);
    return Promise.resolve();
  };
  const destroy = (...args: unknown[]) => {
    onDestroy();
    return pretend(...args);
  };
  const fakes = { set: pretend, touch: pretend, destroy, clear: destroy, regenerate: destroy };
  return new Proxy(store, {
    get(real, name) {
      const value: unknown = Reflect.get(Object.hasOwn(fakes, name) ? fakes : real, name);
      return typeof value === 'function' ? (value.bind(real) as unknown) : value;
    },
  });
}

/** express-session saves, touches, destroys and sets its cookie only for a request with an id. */
function hideIdFromExpressSession(req: Request, res: Response): void {
  const session = req as { sessionID?: unknown };
  for (const name of ['writeHead', 'end'] as const) {
    wrap(res, name, (inner) => (...args) => {
      const { sessionID } = session;
      session.sessionID = undefined;
      try {
        return inner.apply(res, args);
      } finally {
        session.sessionID = sessionID;
      }
    });
  }
}

/**
 * Keeps a prefetch from saving, renewing or reviving a session. Call the result wherever a session
 * may have appeared: until one has, the request is left as it is, so `'session' in req` is false.
 * express-session names its store and then reads the Cookie header, before it loads anything.
 */
export function sessionGuard(req: Request, res: Response): () => void {
  let guarded = false;
  let loaded = false;
  const onSession = () => {
    if (loaded || !(req as { session?: unknown }).session) return;
    loaded = true;
    noteSession(req);
    hideIdFromExpressSession(req, res);
  };
  const onDestroy = () => {
    (visitOf(req).session ??= { loaded: undefined, destroyed: true }).destroyed = true;
  };
  return () => {
    if (!guarded && 'sessionStore' in req) {
      guarded = true;
      const guard = (store: unknown) =>
        store instanceof Object ? readOnlyStore(store, onDestroy) : store;
      intercept(req, 'sessionStore', guard);
      if (!('session' in req)) intercept(req, 'session', (session) => session, onSession);
    }
    if (guarded) onSession();
  };
}

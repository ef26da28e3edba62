import { aroundCall } from '../http/interceptor.js';
import { noteSession, sessionChanged } from '../request/session.js';
import type { RequestState } from '../request/state.js';
import { RequestWatch } from '../request/request-watch.js';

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
export function readOnlyStore(store: object, state: RequestState): object {
  const pretend = (...args: unknown[]) => {
    const done = args.at(-1);
    if (typeof done === 'function') setImmediate(done as () => void);
    return Promise.resolve();
  };
  const destroy = (...args: unknown[]) => {
    (state.session ??= { loaded: undefined, destroyed: true }).destroyed = true;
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
function hideIdFromExpressSession({ raw, rawResponse: res }: RequestState): void {
  const session = raw as { sessionID?: unknown };
  aroundCall(res, ['writeHead', 'end'], (pass, args) => {
    const { sessionID } = session;
    session.sessionID = undefined;
    try {
      return pass(args);
    } finally {
      session.sessionID = sessionID;
    }
  });
}

/**
 * Keeps a prefetch from saving, renewing or reviving a session. Call the result wherever a session
 * may have appeared: until one has, the request is left as it is, so `'session' in req` is false.
 * express-session names its store and then reads the Cookie header, before it loads anything.
 */
function sessionGuard(state: RequestState): () => void {
  const req = state.raw;
  let guarded = false;
  let loaded = false;
  const onSession = () => {
    if (loaded || !(req as { session?: unknown }).session) return;
    loaded = true;
    noteSession(state);
    hideIdFromExpressSession(state);
  };
  return () => {
    if (!guarded && 'sessionStore' in req) {
      guarded = true;
      const guard = (store: unknown) =>
        store instanceof Object ? readOnlyStore(store, state) : store;
      intercept(req, 'sessionStore', guard);
      if (!('session' in req)) intercept(req, 'session', (session) => session, onSession);
    }
    if (guarded) onSession();
  };
}

/** Prepares a prefetch: its reading is watched from `attach()` on, and its session guarded throughout. */
export function preparePrefetch(state: RequestState): void {
  const guardSession = sessionGuard(state);
  state.watch = new RequestWatch(state);
  state.watch.paused = true;
  state.watch.onHeaders = guardSession;
  state.onStep(guardSession);
  if (state.run) state.run.changedSession = () => sessionChanged(state);
}

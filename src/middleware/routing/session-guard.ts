import type { Request, Response } from 'express';
import { wrap } from '../request/chunks.js';
import { sessionOf, sessionText } from '../request/subject.js';

/** Makes `name` a property of `req` whose every new value passes through `onSet`. */
export function intercept(req: object, name: string, onSet: (value: unknown) => unknown): void {
  let current: unknown;
  Object.defineProperty(req, name, {
    configurable: true,
    enumerable: true,
    get: () => current,
    set: (value) => (current = onSet(value)),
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

/** Keeps a prefetch from saving, renewing or reviving a session. Returns "has it changed?". */
export function guardSession(req: Request, res: Response): () => boolean {
  let loaded: { text: string | undefined } | undefined;
  let destroyed = false;
  intercept(req, 'sessionStore', (store) =>
    store instanceof Object ? readOnlyStore(store, () => (destroyed = true)) : store,
  );
  intercept(req, 'session', (session) => {
    if (loaded) return session;
    loaded = { text: sessionText(session) };
    hideIdFromExpressSession(req, res);
    return session;
  });
  return () => {
    // cookie-session defines the property anew, and shows its changes as a new cookie too.
    loaded ??= { text: sessionOf(req) };
    return destroyed || sessionOf(req) !== loaded.text;
  };
}

import { noteSession } from '../../request/session.js';
import { intercept, readOnlyStore } from '../session-guard.js';
import type { FastifyState } from './state.js';

/** Each of @fastify/session's sessions holds its store, under a symbol. If not, `onFault` is called. */
export function guardFastifySession(state: FastifyState, onFault: () => void): void {
  const { req } = state;
  if (!('session' in req) || !('sessionStore' in req)) return;
  const store = readOnlyStore(req.sessionStore as object, state);
  Object.defineProperty(req, 'sessionStore', { value: store, configurable: true });
  const guard = (session: unknown) => {
    const symbols = Object.getOwnPropertySymbols(Object(session));
    const own = symbols.find(({ description }) => description === 'sessionStore');
    if (own) Reflect.set(session as object, own, store);
    else if ('encryptedSessionId' in Object(session)) onFault();
    return session;
  };
  // Its onRequest hook puts an empty object there first.
  intercept(req, 'session', guard, () => 'sessionId' in Object(req.session) && noteSession(state));
}

/** Its onSend hook saves a session, and sets its cookie, only if that has an id. */
export function hideSessionId({ req }: FastifyState): void {
  const { session } = req as { session?: object | null };
  if (session && 'encryptedSessionId' in session) {
    Object.defineProperty(session, 'encryptedSessionId', { value: undefined });
  }
}

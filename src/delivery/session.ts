// express-session saves when a response ends. For a stream that is too late: the session may have
// been changed or ended meanwhile. The other libraries save with the head.
import { sessionChanged } from '../request/session.js';
import type { RequestState } from '../request/state.js';

type Done = (error?: Error) => void;

interface WithSession {
  sessionID?: string | undefined;
  session?: { save?: (done: Done) => void; touch?: () => void } | null;
  sessionStore?: { touch?: (id: string, session: object, done: Done) => void };
}

/** Saves or renews the session now. Call `leaveSession` before the response ends, so that it is not done again. */
export function commitSession(state: RequestState): Promise<void> {
  const { sessionID, session, sessionStore } = state.raw as WithSession;
  return new Promise((resolve, reject) => {
    const done: Done = (error) => (error ? reject(error) : resolve());
    if (!sessionID || !session?.save) return done();
    session.touch?.();
    // It was not noted if this request is the one that has made its `signal()`.
    if (!state.session || sessionChanged(state)) session.save(done);
    else if (sessionStore?.touch) sessionStore.touch(sessionID, session, done);
    else done();
  });
}

/** Without its id, express-session leaves a session alone. */
export function leaveSession({ raw }: RequestState): void {
  if ('sessionID' in raw) raw.sessionID = undefined;
}

import type { Store } from '../backends/store.js';
import { invalidationOf } from '../entries/invalidation.js';
import type { Keyring } from '../entries/keyring.js';
import { writeTokens } from '../entries/owner.js';
import type { Events } from '../events/events.js';
import { holdUntil } from '../http/hold.js';
import { beforeSending } from '../http/sending.js';
import type { Identity } from '../request/identity.js';
import type { RequestState } from '../request/state.js';

/** RFC 9110, section 9.2.1, and RFC 10008. */
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);

const isSafe = (method: string) => method === 'GET' || SAFE_METHODS.has(method.toUpperCase());

export interface WritesParts {
  identity: Identity;
  keyring: Keyring;
  store: Pick<Store, 'invalidate'>;
  events: Events;
}

/** Drops a writer's entries before the client can see the write's response. */
export class Writes {
  constructor(private readonly parts: WritesParts) {}

  /** A request is a write if it came with an unsafe method, or from the moment it is given one. */
  watch(state: RequestState): void {
    if (state.run) return;
    // method-override leaves this behind, and may have run before `attach()`.
    const { originalMethod } = state.raw as { originalMethod?: unknown };
    const cameAsWrite =
      !isSafe(state.method) || (typeof originalMethod === 'string' && !isSafe(originalMethod));
    let noteUser = cameAsWrite ? this.#watchWrite(state) : undefined;
    state.onStep(() => {
      if (!noteUser && (state.isWrite || !isSafe(state.method))) noteUser = this.#watchWrite(state);
      noteUser?.();
    });
  }

  /** Returns a function that notes who the writer is now: a logout forgets that before it answers. */
  #watchWrite(state: RequestState): () => void {
    const { identity, keyring, store, events } = this.parts;
    const users = new Set<string>();
    let isKnown = false;
    const noteUser = () => {
      const user = identity.knownUser(state);
      if (user === undefined) return;
      users.add(user);
      isKnown ||= !identity.isGuessed(state);
    };
    let reported = false;
    beforeSending(state.rawResponse, () => {
      if (state.readOnly) return;
      noteUser();
      const tokens = [...new Set(writeTokens(identity.credentials(state), [...users], isKnown))];
      holdUntil(state.rawResponse, store.invalidate(invalidationOf(keyring, tokens)));
      if (reported) return;
      reported = true;
      events.emit('invalidated', { rule: undefined, route: state.route, reason: 'write' });
    });
    return noteUser;
  }
}

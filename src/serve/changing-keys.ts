// A poller whose session or cookies change with each request has a new key each time, so never
// finds what a worker made for the last. It is recognised by what stays the same.
import { growingLru } from '../config/lru.js';
import type { Keyring } from '../entries/keyring.js';
import type { Identity } from '../request/identity.js';
import { sessionOf } from '../request/session.js';
import type { TargetRequest } from './target-request.js';

/** Jobs handed over in a row for one poller, with no poll that came upon an earlier one. */
interface Streak {
  since: number;
  jobs: number;
  /** A hash of what the last one was keyed by. */
  last: string;
}

const MAX_JOBS = 3;

export class ChangingKeys {
  readonly #streaks = growingLru<Streak>(10_000, 60_000);

  constructor(private readonly parts: { identity: Identity; keyring: Keyring; deadline: number }) {}

  /** Asked before each handover. True if a further job would be as vain as those before. */
  keepsChanging(target: TargetRequest): boolean {
    const { identity, keyring, deadline } = this.parts;
    const { policy, state } = target;
    if (policy.shared === true) return false;
    const poller = this.#pollerOf(target);
    const last = keyring.newest.name(
      JSON.stringify([identity.credentials(state), sessionOf(state)]),
    );
    const now = performance.now();
    const before = this.#streaks.get(poller);
    const { since, jobs } = before && before.last !== last ? before : { since: now, jobs: 0 };
    this.#streaks.set(poller, { since, jobs: jobs + 1, last });
    return jobs >= MAX_JOBS && now - since > deadline;
  }

  /** The request found an entry or a job under its key, so that key holds still. */
  noteSteady(target: TargetRequest): void {
    this.#streaks.delete(this.#pollerOf(target));
  }

  #pollerOf({ state }: TargetRequest): string {
    const { identity, keyring } = this.parts;
    const { received, url } = state;
    const { id, sessionId = id } = Object(state.field('session')) as Record<string, unknown>;
    const session = sessionOf(state) === undefined ? undefined : sessionId;
    const who = identity.knownUser(state) ?? session ?? received.authorization ?? state.req.ip;
    return keyring.newest.name(JSON.stringify([who, received.host, url]));
  }
}

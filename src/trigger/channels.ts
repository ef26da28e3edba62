import { credentialsOf, type NameOptions } from '../entries/credentials.js';
import type { Keyring } from '../entries/keyring.js';
import type { Connection } from '../request/caller.js';
import type { RequestState } from '../request/state.js';

/** One request sets off up to four jobs. */
export type Lane = `${'rules' | 'learn'} ${'early' | 'late'}`;

/** Names the channels on which jobs report their progress. See `jobs/progress.ts`. */
export class Channels {
  /** Until a `signal()` delivers, no job reports. */
  inUse = false;

  constructor(
    private readonly options: NameOptions,
    private readonly keyring: Keyring,
  ) {}

  /** For the job that `request` set off, if it came from the sender of `state`. */
  of(
    state: RequestState,
    { ip, origin }: Connection,
    lane: Lane,
    request: { method: string; url: string } = state,
  ): string | undefined {
    if (!this.inUse) return undefined;
    const { method, url } = request;
    const credentials = credentialsOf(state.received, this.options);
    // A login's predictions are its user's, and must not show to the next guest at that address.
    if (credentials.length === 0 && method !== 'GET') return undefined;
    const sender = credentials.length > 0 ? credentials : [ip, state.received['user-agent']];
    return this.keyring.newest.name(JSON.stringify(['channel', sender, origin, method, url, lane]));
  }
}

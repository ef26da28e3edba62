import type { Events } from '../events/events.js';
import type { Outbox } from '../jobs/outbox.js';
import { reportFault } from '../request/faults.js';
import type { Identity } from '../request/identity.js';
import type { RequestState } from '../request/state.js';
import type { Channels } from './channels.js';
import type { FairShares } from './fair-shares.js';

/** What it takes to turn a request into a job. */
export interface Queueing {
  identity: Identity;
  shares: FairShares;
  channels: Channels;
  outbox: Outbox;
  events: Events;
  now: () => number;
  isClosed: () => boolean;
}

/** Runs `act` as the engine's own reading of the request, and keeps its errors from the app. */
export function guarded(
  events: Events,
  state: RequestState,
  route: string | undefined,
  act: () => void,
): void {
  try {
    state.unwatched(act);
  } catch (error) {
    reportFault(events, route, error, state.received);
  }
}

/** By then the session is saved, and the cookies that the client will send next are known. */
export function afterResponse(
  events: Events,
  state: RequestState,
  route: string | undefined,
  act: () => void,
): void {
  state.rawResponse.once('finish', () => guarded(events, state, route, act));
}

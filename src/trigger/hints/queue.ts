import { HINT, type Caller, type Job } from '../../jobs/job.js';
import { RateLimit } from '../../jobs/rate-limit.js';
import { callerOf, type Connection } from '../../request/caller.js';
import type { RequestState } from '../../request/state.js';
import { sameOriginUrl } from '../../rules/index.js';
import { afterResponse, type Queueing } from '../queueing.js';
import { navigationAccept } from './accept.js';
import type { Hint } from './body.js';

const HINTS_PER_SECOND = 10;
const BURST = 50;

/** A hint is a script's POST, but it stands for a GET, which may be a navigation. */
function hintCaller(state: RequestState, connection: Connection, navigate: boolean): Caller {
  const caller = callerOf(state, connection);
  if (!navigate) return caller;
  delete caller.headers.origin;
  caller.headers.accept = navigationAccept(state.received);
  return caller;
}

/** Turns hints into jobs. */
export class HintQueue {
  readonly #rate = new RateLimit(HINTS_PER_SECOND, BURST);

  constructor(private readonly parts: Queueing) {}

  /** With a `channel`, the job reports there, and does not wait for a response that is a stream. */
  offer(
    state: RequestState,
    hint: Hint,
    route: string,
    connection: Connection,
    channel?: string,
  ): 'queued' | 'nothing' | 'over-rate' {
    const { shares, outbox, events, now, isClosed } = this.parts;
    if (isClosed()) return 'nothing';
    const source = { rule: `${HINT} ${route}`, route };
    const visitor = shares.clientOf(state, connection.ip, source.rule);
    if (!this.#rate.allows(visitor)) {
      events.emit('dropped', { ...source, reason: 'user-rate' });
      return 'over-rate';
    }
    if (hint.order && hint.urls.length === 0) return 'nothing';
    if (!outbox.admits(visitor, source)) return 'over-rate';
    const triggeredAt = now();
    const urls = this.#urlsOf(hint, connection.origin + state.url, source);
    if (urls.length === 0) return 'nothing';
    const send = () => {
      const caller = hintCaller(state, connection, hint.navigate);
      outbox.send({
        ...source,
        ...shares.charge(visitor, urls.length),
        triggeredAt,
        queuedAt: now(),
        caller,
        channel,
        work: { kind: 'hint', urls },
      });
    };
    if (channel) send();
    else afterResponse(events, state, route, send);
    return 'queued';
  }

  #urlsOf(hint: Hint, base: string, source: Pick<Job, 'rule' | 'route'>): string[] {
    const urls = new Set<string>();
    for (const [index, text] of hint.urls.entries()) {
      const url = sameOriginUrl(text, base);
      const detail = `urls[${index}] is not a URL of this origin`;
      if (url) urls.add(url);
      else this.parts.events.emit('skipped', { ...source, reason: 'cross-origin', detail });
    }
    return [...urls];
  }
}

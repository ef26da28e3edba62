import { StoreUnavailable } from '../backends/guard.js';
import type { Found } from '../entries/entries.js';
import type { Events } from '../events/events.js';
import { reportFault } from '../request/faults.js';
import { sessionConsumed } from '../request/session.js';
import { isNote } from './async.js';
import type { Hits } from './hit.js';
import { Lookup, type LookupParts } from './lookup.js';
import type { Misses } from './miss.js';
import type { Proof } from './proof/proof.js';
import type { Keyed, Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface ServerParts extends LookupParts {
  subjects: Subjects;
  hits: Hits;
  misses: Misses;
  proof: Proof;
  events: Events;
}

/** A target's half in a client's request: answer from an entry, or let the handler run. */
export class Server {
  readonly #lookup: Lookup;

  constructor(private readonly parts: ServerParts) {
    this.#lookup = new Lookup(parts);
  }

  async serve(target: TargetRequest, next: () => void): Promise<void> {
    const { subjects, misses, events } = this.parts;
    const { state } = target;
    let answering = false;
    try {
      if (this.#mayLookUp(target)) {
        const keyed = subjects.of(target);
        const found = await this.#lookup.find(target, keyed);
        answering = this.#mayAnswer(target, keyed, found);
        if (!answering && state.isAnswered) return;
        const answer = answering ? this.#answer(target, keyed, found) : 'live';
        if (answer === 'sent') return state.watch?.end();
        if (answer === 'missed' && (await misses.handle(target, keyed, found))) return;
      }
    } catch (error) {
      reportFault(events, target.route, error, state.received);
      // A head that the app has sent is the handler's to go on with; one of ours is not.
      if (state.isAnswered || (answering && state.res.headersSent)) return;
      this.#reportBypass(target, error);
    }
    next();
  }

  #mayLookUp(target: TargetRequest): boolean {
    const { misses } = this.parts;
    const { state, policy } = target;
    if (state.res.headersSent) misses.reportEarlyHead(target);
    else if (target.bypasses) target.setStatus('fwd=bypass');
    else if (sessionConsumed(state, !policy.shared)) misses.report(target, 'session-changed');
    else return true;
    return false;
  }

  /** The app may have begun an answer of its own during the lookup, as a timeout does. */
  #mayAnswer(target: TargetRequest, keyed: Keyed, found: Found): boolean {
    const { misses } = this.parts;
    const { state } = target;
    if (found.kind === 'hit') misses.noteHit(keyed, found);
    if (!state.isAnswered && !state.res.headersSent) return true;
    if (found.kind === 'claimed') void found.claim.release();
    if (!state.isAnswered) misses.reportEarlyHead(target);
    return false;
  }

  /** `live`: the handler runs, and its response is not stored. */
  #answer(target: TargetRequest, keyed: Keyed, found: Found): 'sent' | 'live' | 'missed' {
    const { hits, proof } = this.parts;
    if (found.kind === 'hit' && isNote(found.entry.head)) return 'missed';
    if (proof.wants(found))
      return proof.check(target, keyed, found, this.#lookup) ? 'live' : 'missed';
    return found.kind === 'hit' && hits.send(target, found) ? 'sent' : 'missed';
  }

  #reportBypass(target: TargetRequest, error: unknown): void {
    const { route } = target;
    const reason = error instanceof StoreUnavailable ? 'store-unavailable' : 'error';
    target.setStatus(`fwd=bypass; detail=${reason}`);
    this.parts.events.emit('miss', { rule: undefined, route, reason });
  }
}

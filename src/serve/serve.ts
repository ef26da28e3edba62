import { StoreUnavailable } from '../backends/guard.js';
import type { Entries, Hit, Request } from '../entries/entries.js';
import type { Events } from '../events/events.js';
import { reportFault } from '../request/faults.js';
import { sessionConsumed } from '../request/session.js';
import { isNote } from './async.js';
import type { MissExplainer } from './explain-miss.js';
import type { Hits } from './hit.js';
import type { Misses } from './miss.js';
import type { Proof } from './proof/proof.js';
import type { RecentlyUnstorable } from './storability.js';
import type { Keyed, Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface ServerParts {
  settings: { replicaLag: number };
  subjects: Subjects;
  entries: Entries;
  hits: Hits;
  misses: Misses;
  proof: Proof;
  explainer: MissExplainer | undefined;
  unstorable: RecentlyUnstorable;
  events: Events;
  now: () => number;
}

/** A class for the reason that `young` gives. */
class ClientLookup implements Request {
  constructor(
    readonly intent: Request['intent'],
    readonly startedAt: number,
    readonly waits: boolean,
    readonly timeout: number,
    readonly sender: Request['sender'],
  ) {}
}

/** A target's half in a client's request: answer from an entry, or let the handler run. */
export class Server {
  constructor(private readonly parts: ServerParts) {}

  async serve(target: TargetRequest, next: () => void): Promise<void> {
    const { subjects, misses, proof, explainer, now } = this.parts;
    const { state, policy } = target;
    let answering = false;
    try {
      if (state.res.headersSent) misses.reportEarlyHead(target);
      else if (target.bypasses) target.setStatus('fwd=bypass');
      else if (sessionConsumed(state, !policy.shared)) misses.report(target, 'session-changed');
      else {
        const keyed = subjects.of(target);
        const waits = this.#mayWait(target, keyed);
        const found = await this.#lookUp(target, keyed, waits && !proof.shadow);
        target.subject = keyed.subject;
        if (found.kind === 'hit') misses.guests.hit(keyed.subject);
        // The mark that this lookup left must not stop this request's own prefetches.
        if (state.trigger) state.trigger.at = now();
        if (explainer) target.cause = await explainer.explain(target, keyed, found);
        if (state.isAnswered || state.res.headersSent) {
          if (found.kind === 'claimed') void found.claim.release();
          if (state.isAnswered) return;
          misses.reportEarlyHead(target);
        } else {
          answering = true;
          const use = found.kind === 'hit' ? this.#use(target, found) : 'none';
          if (use === 'sent') return state.watch?.end();
          if (proof.shadow && waits && found.kind === 'miss' && found.cause === 'running')
            proof.checkBeside(target, () => this.#lookUp(target, keyed, true));
          else if (use === 'none' && (await misses.handle(target, keyed, found))) return;
        }
      }
    } catch (error) {
      reportFault(this.parts.events, target.route, error, state.received);
      // A head that the app has sent is the handler's to go on with; one of ours is not.
      if (state.isAnswered || (answering && state.res.headersSent)) return;
      this.#reportBypass(target, error);
    }
    next();
  }

  #use(target: TargetRequest, hit: Hit): 'sent' | 'withheld' | 'none' {
    const { hits, proof } = this.parts;
    if (isNote(hit.entry.head)) return 'none';
    if (proof.wants(hit)) return proof.check(target, hit) ? 'withheld' : 'none';
    return hits.send(target, hit) ? 'sent' : 'none';
  }

  #mayWait({ policy: { caching } }: TargetRequest, { address }: Keyed): boolean {
    return !caching || (!caching.async && !this.parts.unstorable.has(address[0].key));
  }

  #lookUp({ state, policy, sender }: TargetRequest, { address }: Keyed, waits: boolean) {
    const { settings, entries, now } = this.parts;
    const { caching, timeout } = policy;
    const intent = state.method === 'HEAD' ? 'peek' : caching ? 'fill' : 'take';
    const startedAt = ((caching && state.startedAt) ?? now()) - settings.replicaLag;
    return entries.find(address, new ClientLookup(intent, startedAt, waits, timeout, sender));
  }

  #reportBypass(target: TargetRequest, error: unknown): void {
    const { route } = target;
    const reason = error instanceof StoreUnavailable ? 'store-unavailable' : 'error';
    target.setStatus(`fwd=bypass; detail=${reason}`);
    this.parts.events.emit('miss', { rule: undefined, route, reason });
  }
}

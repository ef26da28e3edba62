import type { Entries, Found, Request } from '../entries/entries.js';
import type { MissExplainer } from './explain-miss.js';
import type { RecentlyUnstorable } from './storability.js';
import type { Keyed } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface LookupParts {
  settings: { replicaLag: number; mode: 'live' | 'shadow' };
  entries: Entries;
  explainer: MissExplainer | undefined;
  unstorable: RecentlyUnstorable;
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

/** Asks for the entry of a client's request. */
export class Lookup {
  constructor(private readonly parts: LookupParts) {}

  async find(target: TargetRequest, keyed: Keyed): Promise<Found> {
    const { settings, explainer, now } = this.parts;
    const waits = settings.mode === 'live' && this.mayWait(target, keyed);
    const found = await this.ask(target, keyed, waits);
    target.subject = keyed.subject;
    // The mark that this lookup left must not stop this request's own prefetches.
    if (target.state.trigger) target.state.trigger.at = now();
    if (explainer) target.cause = await explainer.explain(target, keyed, found);
    return found;
  }

  /** Whether it is worth waiting for a handler that is running already. */
  mayWait({ policy: { caching } }: TargetRequest, { address }: Keyed): boolean {
    return !caching || (!caching.async && !this.parts.unstorable.has(address[0].key));
  }

  ask({ state, policy, sender }: TargetRequest, { address }: Keyed, waits: boolean) {
    const { settings, entries, now } = this.parts;
    const { caching, timeout } = policy;
    const intent = state.method === 'HEAD' ? 'peek' : caching ? 'fill' : 'take';
    const startedAt = ((caching && state.startedAt) ?? now()) - settings.replicaLag;
    return entries.find(address, new ClientLookup(intent, startedAt, waits, timeout, sender));
  }
}

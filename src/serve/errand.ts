import { isCredentialHeader } from '../entries/credentials.js';
import { dependenciesOf } from '../entries/dependencies.js';
import type { Entries, Hit } from '../entries/entries.js';
import { isInSet } from '../entries/variant.js';
import type { Events } from '../events/events.js';
import { Reads } from '../http/record-watch.js';
import { fieldsOf } from '../http/response.js';
import type { Errand, Run } from '../jobs/run.js';
import { reportFault } from '../request/faults.js';
import { sessionChanged } from '../request/session.js';
import { isNote } from './async.js';
import type { Hits } from './hit.js';
import type { Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface ErrandTargetParts {
  settings: { replicaLag: number };
  subjects: Subjects;
  entries: Entries;
  hits: Hits;
  events: Events;
  now: () => number;
}

/** Ends the request's watch. Tells whether its response might have been another with a header changed. */
function dependenceOf({ state, policy, sender }: TargetRequest, { entry }: Hit) {
  const declared = fieldsOf(state.res.getHeader('vary')).map((name) => name.toLowerCase());
  const evidence = {
    before: state.watch?.finish().handler,
    handler: new Reads(),
    cookies: undefined,
    query: undefined,
    cors: false,
    declared,
  };
  const names = [
    ...dependenciesOf(evidence, sender, 'private'),
    ...entry.head.variant.map(([name]) => name),
    ...policy.vary,
    'accept-language',
  ];
  return (header: string) =>
    state.routedBy !== undefined ||
    isCredentialHeader(header, sender.options) ||
    names.some((name) => name === header || (isInSet(header, name) && !sender.ignores(header)));
}

/** A target's half in an errand: answer from an entry, or not at all. */
export class ErrandTarget {
  constructor(private readonly parts: ErrandTargetParts) {}

  async answer(target: TargetRequest, run: Run, errand: Errand): Promise<void> {
    const { state } = target;
    run.taken = errand.admitted = true;
    run.onFinish = () => state.watch?.end();
    try {
      const hit = await this.#find(target, errand);
      if (hit && !run.finished && this.#send(target, run, errand, hit)) return;
    } catch (error) {
      reportFault(this.parts.events, target.route, error, state.received);
    }
    // Nothing is to follow from an answer that no client had.
    state.trigger = undefined;
    if (state.res.headersSent) return run.finish({ kind: 'dropped', reason: 'store-unavailable' });
    state.res.statusCode = 204;
    state.res.end();
  }

  async #find(target: TargetRequest, { kind }: Errand): Promise<Hit | undefined> {
    const { settings, subjects, entries, now } = this.parts;
    const { state, policy, sender } = target;
    // What the route's own functions read decides which entry it is, so it counts here.
    if (state.watch) state.watch.paused = false;
    if (state.res.headersSent || sessionChanged(state) || target.bypasses) return undefined;
    const { address } = subjects.of(target);
    if (state.watch) state.watch.paused = true;
    const found = await entries.find(address, {
      intent: kind === 'use' ? 'take' : 'peek',
      startedAt: now() - settings.replicaLag,
      timeout: policy.timeout,
      waits: false,
      sender,
    });
    // As for a client's lookup, whose mark must not stop its own prefetches.
    if (state.trigger) state.trigger.at = now();
    const mayAnswer = found.kind === 'hit' && !isNote(found.entry.head) && !state.res.headersSent;
    return mayAnswer ? found : undefined;
  }

  #send(target: TargetRequest, run: Run, errand: Errand, hit: Hit): boolean {
    const { hits, now } = this.parts;
    if (errand.kind === 'use') return hits.send(target, hit);
    const { freshUntil, holes } = hit.entry.head;
    // A replacer's value, such as a CSRF token, may rest on a session that this request cannot save.
    errand.hasReplacers = holes !== undefined;
    if (errand.hasReplacers || now() >= freshUntil) return false;
    run.onFinish = () => (errand.found = { freshUntil, dependsOn: dependenceOf(target, hit) });
    if (target.state.watch) target.state.watch.paused = false;
    return hits.lend(target, hit.entry);
  }
}

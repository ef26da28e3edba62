import type { Entries, Miss } from '../entries/entries.js';
import { keyPartsOf } from '../entries/key-parts.js';
import type { Subject } from '../entries/key.js';
import { PREFERENCE } from '../entries/owner.js';
import type { Keyring } from '../entries/keyring.js';
import type { Unstorable } from '../events/reasons.js';
import type { Outcome, Run } from '../jobs/run.js';
import type { RecentlyStored } from '../monitor/recently-stored.js';
import { reportFault } from '../request/faults.js';
import { sessionChanged } from '../request/session.js';
import { Fill, type FillParts } from './fill.js';
import { noteStorability, type RecentlyUnstorable } from './storability.js';
import type { Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';
import type { Entry } from '../entries/entry.js';
import { plainBody } from '../http/content-encoding.js';
import { sampleOf, type Answer } from '../request/sample.js';

export interface PrefetchesParts extends FillParts {
  subjects: Subjects;
  entries: Entries;
  keyring: Keyring;
  stored: RecentlyStored;
  unstorable: RecentlyUnstorable;
}

const refused = (reason: Unstorable) =>
  ({ kind: 'uncacheable', reason, status: 0, handlerMs: 0 }) as const;

function outcomeOf(cause: Miss['cause'] | undefined): Outcome {
  if (cause === 'overtaken' || cause === 'invalidated') return { kind: 'dropped', reason: cause };
  return { kind: 'skipped', reason: cause === 'running' ? 'already-running' : 'already-stored' };
}

function answerIn({ head, body }: Entry): Answer {
  const lines = [...head.set, ...head.appended].map(
    ([name, value]) => [name.toLowerCase(), value] as const,
  );
  const headers = Object.fromEntries(lines);
  return { status: head.status, headers: () => headers, body: plainBody(head, body) };
}

/** A target's half in the engine's own request: claim the key, let the handler run, store. */
export class Prefetches {
  constructor(private readonly parts: PrefetchesParts) {}

  async fill(target: TargetRequest, run: Run, next: () => void): Promise<void> {
    const { res, received } = target.state;
    run.taken = true;
    run.onFinish = undefined;
    let outcome: Outcome | undefined;
    try {
      if (!run.finished) outcome = this.#refusal(target) ?? (await this.#claim(target, run));
    } catch (error) {
      reportFault(this.parts.events, target.route, error, received);
      outcome = { kind: 'dropped', reason: 'store-unavailable' };
    }
    if (!outcome && !run.finished) return next();
    // Ended properly, so that middleware which holds something until then lets go of it.
    if (!res.headersSent) {
      res.statusCode = 204;
      res.end();
    }
    if (outcome) run.finish(outcome);
  }

  #refusal(target: TargetRequest): Outcome | undefined {
    if (target.state.res.headersSent) return refused('early-head');
    if (!target.mayBeginSession && sessionChanged(target.state)) return refused('session-changed');
    if (!this.parts.subjects.mayFill(target)) return refused('credentials');
    return target.bypasses ? refused('refused') : undefined;
  }

  /** True for a single-use entry that other guests would be served too. */
  #isGuests({ policy, state }: TargetRequest, { audience }: Subject, { request }: Run): boolean {
    if (policy.caching || this.parts.identity.isSomeone(state)) return false;
    // The prefetch of a public entry has been stripped of its caller's credentials.
    if (audience.kind !== 'private') return request.caller.headers.authorization === undefined;
    return audience.credentials.every(([name]) => PREFERENCE.test(name));
  }

  /** Resolves with an outcome if the handler is not to run. */
  async #claim(target: TargetRequest, run: Run): Promise<Outcome | undefined> {
    const { settings, subjects, entries, keyring, unstorable, tracking } = this.parts;
    if (tracking && (await tracking.writes(target))) return refused('writes');
    const { subject, address } = subjects.of(target);
    const { key } = address[0];
    const { fills = false, traced, replaces, renews, triggeredAt } = run.request;
    if (traced) run.request.keyParts = keyPartsOf(keyring, subject);
    const lately = fills && unstorable.get(key);
    if (lately)
      return { kind: 'dropped', reason: 'paused', detail: `not storable (${lately.reason})` };

    const found = await entries.find(address, {
      intent: 'prefetch',
      startedAt: run.startedAt - settings.replicaLag,
      timeout: target.policy.timeout,
      // A client with credentials holds the claim only for a moment.
      waits: fills,
      sender: target.sender,
      replaces,
      renews,
      triggeredAt,
      guestTrigger: this.#isGuests(target, subject, run) ? triggeredAt?.toString(36) : undefined,
    });
    const { state } = target;
    const tell = (answer?: Answer) =>
      run.request.onPhase?.(
        answer ? 'late' : 'early',
        sampleOf(state, state.route, answer),
        run.startedAt,
      );
    const present = found.kind === 'miss' ? found.present : undefined;
    if (found.kind === 'claimed' || present) tell();
    // A chain goes on through an entry that is there already.
    if (present) tell(answerIn(present));
    if (found.kind !== 'claimed') return outcomeOf(found.kind === 'miss' ? found.cause : undefined);

    if (state.res.headersSent) return found.claim.release().then(() => this.#refusal(target));
    const fill = new Fill(
      this.parts,
      target,
      subject.audience.kind,
      found.claim,
      (outcome, body) => {
        if (fills) noteStorability(unstorable, key, outcome);
        if (outcome.kind === 'stored') {
          const { rule, target: position, item, chained, overShare } = run.request;
          const label = { rule, route: target.route, target: position, item, chained, overShare };
          const { lateTokens } = found.claim;
          this.parts.stored.add(address[0], outcome, { label, url: subject.url, lateTokens });
        }
        if (body && run.request.onPhase) {
          const headers = state.res.getHeaders();
          tell({ status: state.res.statusCode, headers: () => headers, body: body() });
        }
        run.finish(outcome);
      },
    );
    target.state.abandon = run.onFinish = () => fill.abandon();
    if (run.finished) fill.abandon();
    return undefined;
  }
}

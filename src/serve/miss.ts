import type { Claimed, Found, Hit } from '../entries/entries.js';
import type { Entry } from '../entries/entry.js';
import { deferConditions } from '../http/conditional.js';
import { onServerError, rememberHeaders } from '../http/server-error.js';
import { reportOutcome } from '../jobs/report.js';
import { adviceFor } from '../monitor/advice.js';
import { GuestWatch } from '../monitor/guest-watch.js';
import type { MissWatch } from '../monitor/miss-watch.js';
import type { RecentlyStored } from '../monitor/recently-stored.js';
import { reportFault } from '../request/faults.js';
import { isNote, leaveNote, sendPending } from './async.js';
import type { Background } from './background.js';
import type { MissExplainer } from './explain-miss.js';
import { Fill, type FillParts } from './fill.js';
import type { Hits } from './hit.js';
import { noteStorability, type RecentlyUnstorable } from './storability.js';
import type { Keyed, Subjects } from './subject.js';
import type { TargetRequest } from './target-request.js';

export interface MissesParts extends FillParts {
  settings: FillParts['settings'] & { deadline: number; mode: 'live' | 'shadow' };
  subjects: Subjects;
  missWatch: MissWatch;
  stored: RecentlyStored;
  background: Background;
  hits: Hits;
  explainer: MissExplainer | undefined;
  unstorable: RecentlyUnstorable;
}

export function reasonOf(found: Found): string {
  if (found.kind !== 'hit') return found.cause;
  return isNote(found.entry.head) ? 'pending' : 'replacer';
}

/** What happens to a client's request that no entry answers. */
export class Misses {
  readonly #guests: GuestWatch;

  constructor(private readonly parts: MissesParts) {
    this.#guests = new GuestWatch(parts.problems, parts.events);
  }

  noteHit({ subject }: Keyed, hit: Hit): void {
    this.#guests.hit(subject);
    this.parts.stored.used(hit);
  }

  /** Resolves with true if the request was answered, with a 202. Otherwise the handler is to run. */
  async handle(target: TargetRequest, keyed: Keyed, found: Found): Promise<boolean> {
    const { background, settings, stored } = this.parts;
    const given = reasonOf(found);
    const reason =
      given === 'absent' && stored.hasExpired(keyed.address[0].key) ? 'expired' : given;
    const isAsync = settings.mode === 'live' && target.policy.caching?.async !== undefined;
    const underWay = isAsync && reason === (found.kind === 'hit' ? 'pending' : 'running');
    this.report(target, underWay ? 'pending' : reason);
    this.#watch(target, keyed, found);

    if (underWay) background.pollers.noteSteady(target);
    else if (found.kind !== 'claimed') return false;
    else if (isAsync && reason !== 'pending' && background.admits(target, 'async')) {
      if (!(await this.#handOver(target, found))) return false;
    } else {
      this.#fill(target, keyed, found);
      return false;
    }
    sendPending(target);
    return true;
  }

  report(target: TargetRequest, reason: string): void {
    const { route, state, cause } = target;
    const detail = cause && this.parts.explainer?.announce(target, cause);
    target.setStatus(detail ? `fwd=miss; ${detail}` : 'fwd=miss');
    const event = { rule: undefined, route, path: state.path, reason };
    this.parts.events.emit('miss', Object.assign(event, cause));
  }

  /** The app has sent the head already, so no entry can answer and none can be made. */
  reportEarlyHead({ route, state: { path } }: TargetRequest): void {
    const { events, problems } = this.parts;
    const { what, cure } = adviceFor('early-head');
    events.emit('uncacheable', { rule: undefined, route, path, reason: 'early-head' });
    const message = `${route} is not cached, because it ${what}.`;
    problems.raise(`early head ${route}`, {
      code: 'never-stored',
      level: 'warning',
      route,
      message,
      cure,
    });
  }

  #watch({ route, state, policy }: TargetRequest, { subject }: Keyed, found: Found): void {
    const { missWatch, identity } = this.parts;
    if (found.kind === 'hit') return;
    if (!policy.shared && found.differs === undefined)
      this.#guests.missed(subject, found.cause, subject.tags.length + policy.tagsFrom.length > 0);
    if (found.differs !== undefined) missWatch.differed(found.differs, route);
    else if (subject.audience.kind === 'private')
      missWatch.saw(identity.client(state, state.req.ip), route);
  }

  /** Resolves with true if a worker will make the response. */
  async #handOver(target: TargetRequest, { claim }: Claimed): Promise<boolean> {
    const { background, settings, now } = this.parts;
    const noted = await leaveNote(target.policy, claim, now(), settings.deadline);
    if (noted) background.queue(target, { kind: 'async' });
    return noted;
  }

  /** The request holds the claim at `cache()`: its handler's response is stored. */
  #fill(target: TargetRequest, { subject, address }: Keyed, { claim, expired }: Claimed): void {
    const { subjects, background, unstorable, events } = this.parts;
    const { route, state } = target;
    const { key } = address[0];
    // The client left before the claim was won, so no `close` is to come.
    if (state.rawResponse.destroyed) return void claim.release('changed');
    const standIn = this.#standIn(target, expired);
    const restoreHeaders = standIn && rememberHeaders(state.res);

    let fill: Fill | undefined;
    if (subjects.mayFill(target)) {
      if (!unstorable.has(key)) deferConditions(state.raw, state.res);
      fill = new Fill(this.parts, target, subject.audience.kind, claim, (outcome) => {
        noteStorability(unstorable, key, outcome);
        if (outcome.kind === 'stored') this.parts.stored.add(address[0], outcome);
        else void this.parts.cdn?.retract(target);
        reportOutcome(events, { rule: undefined, route, path: state.path }, outcome);
      });
      state.abandon = () => fill?.abandon();
    } else {
      void claim.release();
      background.fill(target, claim);
    }
    if (!standIn) return;
    this.#staleIfError(target, standIn, () => {
      fill?.abandon(standIn);
      restoreHeaders?.();
    });
  }

  /** The expired entry, if it may stand in for this request's failure. */
  #standIn({ policy, sender }: TargetRequest, expired: Entry | undefined): Entry | undefined {
    if (this.parts.settings.mode === 'shadow') return undefined;
    const window = policy.caching?.staleIfError ?? 0;
    if (!expired || window === 0 || expired.head.status >= 500) return undefined;
    if (this.parts.now() >= expired.head.usableUntil + window) return undefined;
    return sender.differing(expired.head) === undefined ? expired : undefined;
  }

  #staleIfError(target: TargetRequest, standIn: Entry, undoHandler: () => void): void {
    const { events, hits } = this.parts;
    const { route, state } = target;
    onServerError(state.res, (status) => {
      const detail = 'the handler failed, and an expired entry was served in its place';
      events.emit('failed', {
        rule: undefined,
        route,
        stage: 'request',
        reason: 'handler',
        detail,
      });
      try {
        undoHandler();
        return hits.sendStale(target, standIn, status);
      } catch (error) {
        reportFault(events, route, error, state.received);
        return state.res.headersSent;
      }
    });
  }
}

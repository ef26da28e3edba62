import { judgeHead } from '../entries/cacheability.js';
import type { NameOptions } from '../entries/credentials.js';
import type { Entry, EntryHead } from '../entries/entry.js';
import type { HeldClaim } from '../entries/held-claim.js';
import type { Audience } from '../entries/key.js';
import type { Events } from '../events/events.js';
import type { Problems } from '../events/problems.js';
import type { Unstorable } from '../events/reasons.js';
import { Capture } from '../http/capture.js';
import { plainBody } from '../http/content-encoding.js';
import { headerText, type ResponseHead } from '../http/response.js';
import { queryOrder } from '../http/url.js';
import type { Outcome } from '../jobs/run.js';
import { reportFault } from '../request/faults.js';
import type { Identity } from '../request/identity.js';
import { RequestWatch } from '../request/request-watch.js';
import { sessionChanged, sessionOf } from '../request/session.js';
import { leaveNote } from './async.js';
import { checkAuth } from './auth-warnings.js';
import { Candidate } from './candidate.js';
import type { CdnHeaders } from './cdn.js';
import { allowedLifetime, shorten, type Lifetime } from './lifetime.js';
import { markValues, type Marked } from './replacers.js';
import { outdates, warnOfLateAuth } from './storability.js';
import type { TargetRequest } from './target-request.js';
import { lateTagsOf } from './tags.js';
import type { Tracking } from './tracking.js';
import { currentScope } from '../track/scope.js';

/** A stream that lasts longer than this is not waited for. */
const SLOW_STREAM_MS = 100;
const NOTHING_MARKED: Marked = { texts: [], secrets: [] };

export interface FillParts {
  settings: NameOptions & { maxSize: number; replicaLag: number };
  identity: Identity;
  events: Events;
  problems: Problems;
  cdn: CdnHeaders | undefined;
  tracking: Tracking | undefined;
  now: () => number;
}

/** Lets the handler run under a claim, then stores its response or says why not. */
export class Fill {
  readonly #startedAt = performance.now();
  readonly #capture: Capture;
  readonly #watch: RequestWatch;
  readonly #marked: Marked | undefined;
  readonly #sessionChanged: () => boolean;
  /** Someone polls for this response, so even an error is theirs to see. */
  readonly #awaited: boolean;
  /** Nobody was signed in when the target worked out the key. */
  readonly #anonymous: boolean;
  /** Those of the middleware before the target, which a hit makes too. */
  readonly #queriesBefore: number;
  #over = false;
  #allowedLifetime = Infinity;
  #slowStream: NodeJS.Timeout | undefined;
  #candidate: Candidate | undefined;

  constructor(
    private readonly parts: FillParts,
    private readonly target: TargetRequest,
    private readonly audience: Audience['kind'],
    private readonly claim: HeldClaim,
    /** `body` gives that of a stored response, uncompressed. */
    private readonly done: (outcome: Outcome, body?: () => Buffer) => void,
  ) {
    const { policy, state, mayBeginSession } = target;
    const replacers = policy.caching?.replacers;
    this.#queriesBefore = state.scope?.queries ?? 0;
    this.#anonymous = !parts.identity.isSomeone(state);
    this.#awaited = state.run?.request.awaited === true;
    try {
      this.#marked = replacers?.length
        ? markValues(replacers, state, audience === 'group')
        : NOTHING_MARKED;
      const session = mayBeginSession ? sessionOf(state) : undefined;
      this.#sessionChanged = () =>
        mayBeginSession ? sessionOf(state) !== session : sessionChanged(state);
    } catch (error) {
      void claim.release();
      throw error;
    }
    state.unstorable = undefined;
    claim.onJoined = state.run?.request.onJoined;
    const watch = (this.#watch = state.watch ??= new RequestWatch(state, true));
    watch.paused = true;
    watch.startHandler({
      cookies: audience !== 'private',
      query: queryOrder(state.url).includes('&'),
    });
    this.#capture = new Capture(state, parts.settings.maxSize, {
      onHead: (head) => this.#onHead(head),
      onPartial: () => {
        if (this.#awaited) return;
        this.#slowStream ??= setTimeout(() => claim.markStreaming(), SLOW_STREAM_MS).unref();
      },
      onLastChunk: (head, body) => {
        clearTimeout(this.#slowStream);
        watch.paused = true;
        // Whatever led here from outside any scope may have carried another request's data.
        state.scope?.dependOn(currentScope() ?? 'all');
        parts.cdn?.offerLive(target, () => this.#judge(head, body()).candidate);
      },
      onEnd: (head, body) => {
        const storing = this.#store(head, body);
        if (!state.run) parts.tracking?.noteStoring(claim.key, storing);
      },
      onGiveUp: (reason, left) => this.#accept(reason, left),
    });
  }

  /** Gives up without an outcome. Those who wait get `instead`, or else run live. */
  abandon(instead?: Entry): void {
    this.#capture.stop();
    if (this.#over) return;
    this.#over = true;
    if (!instead) void this.claim.release();
    else this.claim.fulfil({ ...instead.head, awaited: false }, instead.body).catch(() => 0);
  }

  get #handlerMs(): number {
    return Math.ceil(1000 * (performance.now() - this.#startedAt)) / 1000;
  }

  #onHead(head: ResponseHead): boolean {
    const { policy, state } = this.target;
    const { res } = state;
    const limits = {
      maxSize: this.parts.settings.maxSize,
      shared: this.audience !== 'private',
      isGraphQL: state.operation !== undefined,
      statuses:
        this.#awaited && head.status >= 400 ? [head.status] : (policy.caching?.statuses ?? []),
    };
    const header = (name: string) => headerText(res.getHeader(name));
    this.#allowedLifetime = allowedLifetime(this.target, head, limits.shared);
    const expired = this.#allowedLifetime === 0 && !this.#awaited ? 'no-cache' : undefined;
    const goesOn = this.#accept(this.#judgeRequest() ?? judgeHead(head, header, limits) ?? expired);
    // Nobody receives a prefetch's response, so a compressor further out can spare itself the work.
    if (state.run) res.setHeader('Cache-Control', 'no-transform');
    return goesOn;
  }

  /** The session and the user are looked at each time: they may change as the head leaves. */
  #judge(head: ResponseHead, whole: Buffer): { candidate?: Candidate; reason?: Unstorable } {
    if (this.#over) return {};
    if (!this.#marked) return { reason: 'replacer' };
    const candidate = (this.#candidate ??= new Candidate(this.target, head, whole, {
      audience: this.audience,
      marked: this.#marked,
      reads: this.#watch.finish(),
      cors: this.#capture.cors,
      allowedLifetime: this.#allowedLifetime,
      now: Math.floor(this.parts.now()),
    }));
    if (this.#sessionChanged()) return { reason: 'session-changed' };
    const reason = this.#judgeRequest() ?? candidate.fault();
    return reason ? { reason } : { candidate };
  }

  async #store(response: ResponseHead, whole: Buffer): Promise<void> {
    const { target } = this;
    const { state, route } = target;
    const handlerMs = this.#handlerMs;
    try {
      const { candidate, reason } = this.#judge(response, whole);
      const lifetime = candidate?.lifetime();
      if (!candidate || !lifetime) return void this.#accept(reason ?? 'refused');

      const { body, placeholders, isError, findings } = candidate;
      const { status } = response;
      if (this.audience === 'private' && !isError) checkAuth(this.parts, target, findings.reads);
      const own: Omit<EntryHead, keyof ResponseHead | keyof Lifetime> = {
        variant: candidate.variant(),
        watched: true,
        rule: state.run?.request.rule,
        target: state.run?.request.target,
        item: state.run?.request.item,
        overShare: state.run?.request.overShare,
        chained: state.run?.request.chained,
        handlerMs,
        queries: state.scope && state.scope.queries - this.#queriesBefore,
        holes: placeholders.length > 0 ? placeholders : undefined,
      };
      const head = Object.assign(own, response, lifetime);
      const result = await this.#fulfil(head, body, isError ? undefined : whole);
      if (!result) return;
      if (result !== 'stored') this.done({ kind: 'dropped', reason: 'invalidated', handlerMs });
      else if (isError) this.done({ kind: 'uncacheable', reason: 'status', status, handlerMs });
      else {
        const { storedAt, usableUntil: expiresAt } = head;
        const outcome = { kind: result, handlerMs, storedAt, expiresAt, bytes: body.length };
        this.done(outcome, () => plainBody(response, whole));
      }
    } catch (error) {
      reportFault(this.parts.events, route, error, state.received);
      if (this.#over) this.done({ kind: 'dropped', reason: 'store-unavailable', handlerMs });
      else this.#accept('refused');
    }
  }

  /** Undefined if it is not to be stored after all. Tags are read from `whole`. */
  async #fulfil(head: EntryHead, body: Buffer, whole: Buffer | undefined) {
    const { state } = this.target;
    const { tracking, settings, now } = this.parts;
    // A handler may name a tag just after it has answered.
    const tracked = await tracking?.trackedOf(this.target, this.#startedAt);
    if (tracking && !this.#accept(state.wrote ? 'writes' : tracked ? undefined : 'untracked'))
      return undefined;
    if (tracked) state.addTags(tracked.tags);
    if (
      tracked?.reusedMs &&
      !this.#accept(shorten(head, tracked.reusedMs) ? undefined : 'untracked')
    )
      return undefined;
    const tags = lateTagsOf(this.target, whole && (() => plainBody(head, whole)));
    if (!this.#accept(tags ? undefined : 'tags')) return undefined;
    this.#over = true;
    const readAt = tracked && now() - tracked.age() - settings.replicaLag;
    const storing = this.claim.fulfil(head, body, tags, readAt);
    const retract = () => Promise.all([this.claim.retract(), this.parts.cdn?.retract(this.target)]);
    state.onTag = () => void storing.then(retract, retract);
    return storing;
  }

  #judgeRequest(): Unstorable | undefined {
    const { state } = this.target;
    if (state.wrote) return 'writes';
    if (!this.#anonymous || !this.parts.identity.isSomeone(state)) return state.unstorable;
    warnOfLateAuth(this.parts.problems, this.target);
    return 'credentials';
  }

  /** Ends the fill if there is a `reason` not to store. */
  #accept(reason: Unstorable | undefined, left = false): boolean {
    if (reason === undefined || this.#over) return !this.#over;
    this.#over = true;
    const { statusCode: status } = this.target.state.res;
    const outcome = { kind: 'uncacheable', reason, status, handlerMs: this.#handlerMs } as const;
    const report = () => this.done(outcome);
    this.#letGo(outdates(reason, status), left).then(report, report);
    return false;
  }

  #letGo(outdated: boolean, left: boolean): Promise<unknown> {
    const { policy, state } = this.target;
    if (this.#awaited) return leaveNote(policy, this.claim, this.parts.now(), 0);
    if (outdated) return this.claim.withdraw();
    // A client's leaving says nothing of the response, so it must not set off a stampede.
    return this.claim.release(left && !state.run ? 'changed' : 'released');
  }
}

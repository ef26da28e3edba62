import { judgeHead } from '../entries/cacheability.js';
import type { NameOptions } from '../entries/credentials.js';
import { dependenciesOf, type Evidence } from '../entries/dependencies.js';
import type { Entry, EntryHead } from '../entries/entry.js';
import { kindOf } from '../entries/header-kinds.js';
import type { HeldClaim } from '../entries/held-claim.js';
import type { Audience } from '../entries/key.js';
import { cutPlaceholders } from '../entries/placeholders.js';
import type { Events } from '../events/events.js';
import type { Problems } from '../events/problems.js';
import type { Unstorable } from '../events/reasons.js';
import { Capture } from '../http/capture.js';
import { withStatus } from '../http/conditional.js';
import { headerText, ownHeader, type ResponseHead } from '../http/response.js';
import { queryOrder } from '../http/url.js';
import type { Outcome } from '../jobs/run.js';
import { reportFault } from '../request/faults.js';
import type { Identity } from '../request/identity.js';
import { RequestWatch } from '../request/request-watch.js';
import { sessionChanged, sessionOf } from '../request/session.js';
import { errorLifetime, leaveNote } from './async.js';
import { checkAuth } from './auth-warnings.js';
import type { CdnHeaders } from './cdn.js';
import { allowedLifetime, lifetimeOf, type Lifetime } from './lifetime.js';
import { markValues, type Marked } from './replacers.js';
import { isWanted, judgeWhole, outdates, warnOfLateAuth } from './storability.js';
import type { TargetRequest } from './target-request.js';
import { decoded } from '../http/content-encoding.js';
import { lateTagsOf } from './tags.js';

/** A stream that lasts longer than this is not waited for. */
const SLOW_STREAM_MS = 100;
const NOTHING_MARKED: Marked = { texts: [], secrets: [] };

export interface FillParts {
  settings: NameOptions & { maxSize: number };
  identity: Identity;
  events: Events;
  problems: Problems;
  cdn: CdnHeaders | undefined;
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
  #over = false;
  #allowedLifetime = Infinity;
  #slowStream: NodeJS.Timeout | undefined;
  /** Worked out before the head was sent, for a CDN. The user's functions are not asked again. */
  #early:
    | {
        reads?: ReturnType<RequestWatch['finish']>;
        lifetime?: Lifetime | undefined;
        wanted?: boolean;
      }
    | undefined;

  constructor(
    private readonly parts: FillParts,
    private readonly target: TargetRequest,
    private readonly audience: Audience['kind'],
    private readonly claim: HeldClaim,
    private readonly done: (outcome: Outcome, body?: Buffer) => void,
  ) {
    const { policy, state, mayBeginSession } = target;
    const replacers = policy.caching?.replacers;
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
        const knowsTags = policy.tagsFrom.length === 0 && !state.tagsEntities;
        if (policy.cdn && knowsTags && !state.run && !state.res.headersSent)
          this.#offerToCdn(head, body());
      },
      onEnd: (head, body) => void this.#store(head, body),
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

  #offerToCdn(head: ResponseHead, body: Buffer): void {
    const { target } = this;
    try {
      if (this.#over || head.status >= 400 || this.#judgeWhole(head, body)) return;
      const reads = this.#watch.finish();
      this.#early = { reads };
      const lifetime = (this.#early.lifetime = lifetimeOf(
        target,
        Math.floor(this.parts.now()),
        this.#allowedLifetime,
      ));
      if (!lifetime || !(this.#early.wanted = isWanted(target, body))) return;
      const variant = this.#variant(head, reads);
      this.parts.cdn?.offer(target, { ...head, ...lifetime, variant }, [
        ...(target.state.lateTags ?? []),
      ]);
      // The CDN's copy lacks a tag that comes after its head.
      target.state.onTag = () => void this.parts.cdn?.retract(target);
    } catch {
      // `#store` meets the same fault, and reports it.
    }
  }

  async #store(response: ResponseHead, whole: Buffer): Promise<void> {
    const { target } = this;
    const { policy, state, route } = target;
    const handlerMs = this.#handlerMs;
    const early = this.#early;
    const reads = early?.reads ?? this.#watch.finish();
    try {
      const { body, placeholders } = cutPlaceholders(whole, this.#marked?.texts ?? []);
      const { status } = response;
      const isError = status >= 400 && !policy.caching?.statuses.includes(status);
      const now = Math.floor(this.parts.now());
      const lifetime = isError
        ? errorLifetime(policy, this.audience, now)
        : (early?.lifetime ??
          withStatus(state.res, status, () => lifetimeOf(target, now, this.#allowedLifetime)));
      if (!this.#accept(this.#judgeWhole(response, body))) return;
      const wanted = () => isError || withStatus(state.res, status, () => isWanted(target, whole));
      if (!lifetime || !(early?.wanted ?? wanted())) return void this.#accept('refused');

      if (this.audience === 'private' && !isError) checkAuth(this.parts, target, reads);
      const own: Omit<EntryHead, keyof ResponseHead | keyof Lifetime> = {
        variant: this.#variant(response, reads),
        watched: true,
        rule: state.run?.request.rule,
        target: state.run?.request.target,
        item: state.run?.request.item,
        overShare: state.run?.request.overShare,
        chained: state.run?.request.chained,
        handlerMs,
        holes: placeholders.length > 0 ? placeholders : undefined,
      };
      const result = await this.#fulfil(
        Object.assign(own, response, lifetime),
        body,
        isError ? undefined : whole,
      );
      if (!result) return;
      if (result !== 'stored') this.done({ kind: 'dropped', reason: 'invalidated', handlerMs });
      else if (isError) this.done({ kind: 'uncacheable', reason: 'status', status, handlerMs });
      else {
        const { storedAt, usableUntil: expiresAt } = lifetime;
        this.done({ kind: result, handlerMs, storedAt, expiresAt, bytes: body.length }, whole);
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
    // A handler may name a tag just after it has answered.
    await Promise.resolve();
    const encoding = ownHeader(head, 'content-encoding') ?? '';
    const tags = lateTagsOf(this.target, whole && (() => decoded(whole, encoding)));
    if (!this.#accept(tags ? undefined : 'tags')) return undefined;
    this.#over = true;
    const storing = this.claim.fulfil(head, body, tags);
    const retract = () => Promise.all([this.claim.retract(), this.parts.cdn?.retract(this.target)]);
    state.onTag = () => void storing.then(retract, retract);
    return storing;
  }

  #variant(
    { vary }: ResponseHead,
    reads: Omit<Evidence, 'declared' | 'cors'>,
  ): EntryHead['variant'] {
    const { sender, state } = this.target;
    // A header that a rule or a warming sets must be sent by the client too.
    const ofRule = Object.keys(state.run?.request.headers ?? {}).filter(
      (name) => kindOf(name) === 'custom',
    );
    const evidence = Object.assign(reads, {
      declared: [...vary, ...ofRule],
      cors: this.#capture.cors,
    });
    return dependenciesOf(evidence, sender, this.audience).map((name) => [
      name,
      sender.valueOf(name, vary),
    ]);
  }

  #judgeRequest(): Unstorable | undefined {
    const { state } = this.target;
    if (!this.#anonymous || !this.parts.identity.isSomeone(state)) return state.unstorable;
    warnOfLateAuth(this.parts.problems, this.target);
    return 'credentials';
  }

  #judgeWhole(head: ResponseHead, body: Buffer): Unstorable | undefined {
    if (!this.#marked) return 'replacer';
    if (this.#sessionChanged()) return 'session-changed';
    return this.#judgeRequest() ?? judgeWhole(this.target, head, body, this.#marked);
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

import { judgeHead, type ResponseHead, type Unstorable } from '../entries/cacheability.js';
import type { Entry, EntryHead } from '../entries/entry.js';
import type { HeldClaim } from '../entries/held-claim.js';
import { cutPlaceholders } from '../entries/placeholders.js';
import type { Audience } from '../entries/key.js';
import type { Outcome, Run } from '../jobs/run.js';
import { Capture } from '../http/capture.js';
import { withStatus } from '../http/conditional.js';
import { type TargetRequest } from './target-request.js';
import { reportFault } from '../request/faults.js';
import { headerText } from '../http/head.js';
import { lifeOf, type Life } from './lifetime.js';
import { errorLife, leaveNote } from './async.js';
import { markValues, type Marked } from './replacers.js';
import { RequestWatch } from '../request/request-watch.js';
import { sessionChanged, sessionOf } from '../request/session.js';
import { isSomeone } from './subject.js';
import { dependenciesOf } from '../entries/dependencies.js';
import { queryOrder } from '../http/url.js';
import { isWanted, judgeWhole, outdates, warnOfLateAuth } from './storability.js';
import { visitOf } from '../request/state.js';
import { kindOf } from '../entries/header-kinds.js';

const NOTHING_MARKED: Marked = { texts: [], secrets: [] };

/** A header that a rule or a warming sets must be sent by the client too. */
const headersOfRule = (run: Run | undefined) =>
  Object.keys(run?.request.headers ?? {}).filter((name) => kindOf(name) === 'custom');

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

  constructor(
    private readonly exchange: TargetRequest,
    private readonly audience: Audience['kind'],
    private readonly filling: HeldClaim,
    private readonly done: (outcome: Outcome) => void,
  ) {
    const { context, policy, req, res } = exchange;
    const replacers = policy.caching?.replacers;
    this.#anonymous = !isSomeone(req, context.settings);
    try {
      this.#marked = replacers?.length
        ? markValues(replacers, req, res, audience === 'group')
        : NOTHING_MARKED;
      const { run } = visitOf(req);
      // A guest's new session holds the CSRF secret that a replacer deals with.
      const isGuestPage =
        audience === 'public' && Boolean(replacers?.length) && !run?.request.guess;
      const session = isGuestPage ? sessionOf(req) : undefined;
      this.#sessionChanged = () => (isGuestPage ? sessionOf(req) !== session : sessionChanged(req));
      this.#awaited = run?.request.awaited === true;
    } catch (error) {
      void filling.release();
      throw error;
    }
    this.#watch = visitOf(req).watch ??= new RequestWatch(req, true);
    this.#watch.paused = true;
    const query = queryOrder(req.originalUrl).includes('&');
    this.#watch.startHandler({ cookies: audience !== 'private', query });
    this.#capture = new Capture(res, context.settings.maxSize, {
      onHead: (head) => this.#onHead(head),
      onEnd: (head, body) => void this.#store(head, body),
      onGiveUp: (reason, left) => this.#accept(reason, left),
    });
  }

  /** Gives up without an outcome. Those who wait get `instead`, or else run live. */
  abandon(instead?: Entry): void {
    this.#capture.stop();
    if (this.#over) return;
    this.#over = true;
    if (!instead) void this.filling.release();
    else this.filling.fulfil({ ...instead.head, awaited: false }, instead.body).catch(() => 0);
  }

  get #handlerMs(): number {
    return Math.ceil(1000 * (performance.now() - this.#startedAt)) / 1000;
  }

  #onHead(head: ResponseHead): boolean {
    const goesOn = this.#accept(this.#judgeHead(head));
    // Nobody receives a prefetch's response, so a compressor further out can spare itself the work.
    const { req, res } = this.exchange;
    if (visitOf(req).run) res.setHeader('Cache-Control', 'no-transform');
    return goesOn;
  }

  #judgeHead(head: ResponseHead): Unstorable | undefined {
    const { context, policy, res } = this.exchange;
    if (this.#anonymous && warnOfLateAuth(this.exchange)) return 'credentials';
    return judgeHead(head, (name) => headerText(res.getHeader(name)), {
      maxSize: context.settings.maxSize,
      shared: this.audience !== 'private',
      statuses:
        this.#awaited && head.status >= 400 ? [head.status] : (policy.caching?.statuses ?? []),
    });
  }

  /** Ends the fill if there is a `reason` not to store. */
  #accept(reason: Unstorable | undefined, left = false): boolean {
    if (reason === undefined || this.#over) return !this.#over;
    this.#over = true;
    const { statusCode: status } = this.exchange.res;
    const outcome = { kind: 'uncacheable', reason, status, handlerMs: this.#handlerMs } as const;
    const report = () => this.done(outcome);
    this.#letGo(outdates(reason, status), left).then(report, report);
    return false;
  }

  #letGo(outdated: boolean, left: boolean): Promise<unknown> {
    if (this.#awaited) return leaveNote(this.exchange, this.filling, 0);
    if (outdated) return this.filling.withdraw();
    // A client's leaving says nothing of the response, so it must not set off a stampede.
    return this.filling.release(left && !visitOf(this.exchange.req).run ? 'changed' : 'released');
  }

  async #store(response: ResponseHead, whole: Buffer): Promise<void> {
    const { context, policy, req, res, route } = this.exchange;
    const handlerMs = this.#handlerMs;
    const reads = this.#watch.finish();
    try {
      const { body, holes } = cutPlaceholders(whole, this.#marked?.texts ?? []);
      const { status } = response;
      const isError = status >= 400 && !policy.caching?.statuses.includes(status);
      const now = Math.floor(context.store.now());
      const life = isError
        ? errorLife(policy, this.audience, now)
        : withStatus(res, status, () => lifeOf(this.exchange, now));
      if (!this.#accept(this.#judgeWhole(response, body))) return;
      if (!life || !(isError || withStatus(res, status, () => isWanted(this.exchange, whole))))
        return void this.#accept('refused');

      const { run } = visitOf(req);
      const { sender } = this.exchange;
      const declared = [...response.vary, ...headersOfRule(run)];
      const evidence = Object.assign(reads, { declared, cors: this.#capture.cors });
      const names = dependenciesOf(evidence, sender, this.audience);
      const own: Omit<EntryHead, keyof ResponseHead | keyof Life> = {
        variant: names.map((name) => [name, sender.valueOf(name, response.vary)]),
        watched: true,
        rule: run?.request.rule,
        target: run?.request.target,
        handlerMs,
        holes: holes.length > 0 ? holes : undefined,
      };
      const head = Object.assign(own, response, life);
      this.#over = true;
      const result = await this.filling.fulfil(head, body);
      if (result !== 'stored') this.done({ kind: 'dropped', reason: 'invalidated', handlerMs });
      else if (isError) this.done({ kind: 'uncacheable', reason: 'status', status, handlerMs });
      else {
        const { storedAt, usableUntil: expiresAt } = life;
        this.done({ kind: result, handlerMs, storedAt, expiresAt, bytes: body.length });
      }
    } catch (error) {
      reportFault(context, route, error, req.headers);
      if (this.#over) this.done({ kind: 'dropped', reason: 'store-unavailable', handlerMs });
      else this.#accept('refused');
    }
  }

  #judgeWhole(head: ResponseHead, body: Buffer): Unstorable | undefined {
    if (!this.#marked) return 'replacer';
    if (this.#anonymous && warnOfLateAuth(this.exchange)) return 'credentials';
    if (this.#sessionChanged()) return 'session-changed';
    return judgeWhole(this.exchange, head, body, this.#marked);
  }
}

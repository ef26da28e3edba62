import { judgeHead, type ResponseHead, type Unstorable } from '../../cache/cacheability.js';
import type { Entry, EntryHead } from '../../cache/entry.js';
import type { Filling } from '../../cache/filling.js';
import { cutHoles } from '../../cache/holes.js';
import type { Audience } from '../../cache/key.js';
import type { Outcome } from '../../worker/run.js';
import { capture } from './capture.js';
import { withStatus } from './conditional.js';
import { requestHeader, type Exchange } from './exchange.js';
import { reportFault } from '../request/faults.js';
import { headerText } from './head.js';
import { lifeOf, type Life } from './life.js';
import { errorLife, leaveNote } from '../caching/pending.js';
import { markValues, type Marked } from '../caching/replacers.js';
import { isSomeone, sessionOf } from '../request/subject.js';
import { isWanted, judgeWhole, outdates } from './verdict.js';
import { visitOf } from '../request/visit.js';

const NOTHING_MARKED: Marked = { texts: [], secrets: [] };
const LATE_AUTH =
  'is not cached, because its user is found only after cache() has run. Put cache() after auth: what follows it does not run on a hit.';

/** Lets the handler run under a claim, then stores its response or says why not. */
export class Fill {
  readonly #startedAt = performance.now();
  readonly #stopCapture: () => void;
  readonly #marked: Marked | undefined;
  readonly #sessionChanged: () => boolean;
  /** Someone polls for this response, so even an error is theirs to see. */
  readonly #awaited: boolean;
  /** Nobody was signed in when `cache()` worked out the key. */
  readonly #anonymous: boolean;
  #over = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly audience: Audience['kind'],
    private readonly filling: Filling,
    private readonly done: (outcome: Outcome) => void,
  ) {
    const { context, policy, req, res } = exchange;
    const replacers = policy.caching?.replacers;
    this.#anonymous = policy.caching !== undefined && !isSomeone(req, context.settings);
    try {
      this.#marked = replacers?.length
        ? markValues(replacers, req, res, audience === 'group')
        : NOTHING_MARKED;
      const { run, sessionChanged } = visitOf(req);
      const session = sessionChanged ? undefined : sessionOf(req);
      this.#sessionChanged = sessionChanged ?? (() => sessionOf(req) !== session);
      this.#awaited = run?.request.awaited === true;
    } catch (error) {
      void filling.release();
      throw error;
    }
    this.#stopCapture = capture(res, context.settings.maxSize, {
      onHead: (head) => this.#accept(this.#judgeHead(head)),
      onEnd: (head, body) => void this.#store(head, body),
      onGiveUp: (reason, left) => this.#accept(reason, left),
    });
  }

  /** Gives up without an outcome. Those who wait get `instead`, or else run live. */
  abandon(instead?: Entry): void {
    this.#stopCapture();
    if (this.#over) return;
    this.#over = true;
    if (!instead) void this.filling.release();
    else this.filling.fulfil({ ...instead.head, awaited: false }, instead.body).catch(() => 0);
  }

  get #handlerMs(): number {
    return Math.ceil(1000 * (performance.now() - this.#startedAt)) / 1000;
  }

  #judgeHead(head: ResponseHead): Unstorable | undefined {
    const { context, policy, route, req, res } = this.exchange;
    if (this.#anonymous && isSomeone(req, context.settings)) {
      context.log.write('warn', `late auth ${route}`, `${route} ${LATE_AUTH}`);
      return 'credentials';
    }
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
    try {
      const { body, holes } = cutHoles(whole, this.#marked?.texts ?? []);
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
      const names = new Set([...response.vary, ...(run?.unkeyed ?? [])]);
      const own: Omit<EntryHead, keyof ResponseHead | keyof Life> = {
        variant: Array.from(names, (name) => [name, requestHeader(req, name)]),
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
    if (this.#sessionChanged()) return 'session-changed';
    return judgeWhole(this.exchange, head, body, this.#marked);
  }
}

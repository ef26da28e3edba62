import type { Request, Response } from 'express';
import { holds, judgeHead, noncesOf } from '../cache/cacheability.js';
import type { ResponseHead, Unstorable } from '../cache/cacheability.js';
import { cookieChanges, readCookies, type CookieChange } from '../cache/cookies.js';
import type { EntryHead } from '../cache/entry.js';
import type { Filling } from '../cache/filling.js';
import type { Subject } from '../cache/key.js';
import type { Outcome } from '../worker/run.js';
import { capture } from './capture.js';
import type { Context } from './context.js';
import { reportFault } from './faults.js';
import { headerText } from './head.js';
import type { Policy } from './policy.js';
import { receivedHeaders } from './received.js';
import { visitOf } from './visit.js';

/** One request at one target. */
export interface Exchange {
  context: Context;
  policy: Policy;
  route: string;
  req: Request;
  res: Response;
}

/** The cookies to which the response gives a value that the request did not have. */
function newCookies({ req, res }: Exchange): CookieChange[] {
  // Whatever their domain: behind a proxy, the browser's host may not be the one seen here.
  const changes = cookieChanges(res.getHeader('set-cookie'), undefined, '/');
  if (changes.length === 0) return changes;
  const sent = new Map(readCookies(receivedHeaders(req).cookie));
  return changes.filter(({ name, value }) => value !== (sent.get(name) ?? null));
}

/** Lets the handler run under a claim, then stores its response or says why not. */
export class Fill {
  readonly #startedAt = performance.now();
  readonly #stopCapture: () => void;
  #over = false;

  constructor(
    private readonly exchange: Exchange,
    private readonly subject: Subject,
    private readonly filling: Filling,
    private readonly done: (outcome: Outcome) => void,
  ) {
    this.#stopCapture = capture(exchange.res, exchange.context.settings.maxSize, {
      onHead: (head) => this.#refuse(this.#judgeHead(head)),
      onEnd: (head, body) => void this.#store(head, body),
      onGiveUp: (reason) => this.#refuse(reason),
    });
  }

  /** Gives up without an outcome. */
  abandon(): void {
    this.#stopCapture();
    this.#over = true;
    void this.filling.release();
  }

  readonly #header = (name: string) => headerText(this.exchange.res.getHeader(name));

  #judgeHead(head: ResponseHead): Unstorable | undefined {
    const { maxSize } = this.exchange.context.settings;
    const shared = this.subject.audience.kind !== 'private';
    return judgeHead(head, this.#header, { maxSize, shared, statuses: [] });
  }

  #judgeWhole(body: Buffer): Unstorable | undefined {
    const { req } = this.exchange;
    if (body.length > 0 && this.#header('content-type') === '' && body.includes(0)) {
      return 'content-type';
    }
    if (noncesOf(this.#header).some((nonce) => holds(body, nonce))) return 'csp-nonce';
    if (visitOf(req).sessionChanged?.()) return 'session-changed';
    return newCookies(this.exchange).length > 0 ? 'cookie-changed' : undefined;
  }

  /** Returns true if there is no reason to refuse. */
  #refuse(reason: Unstorable | undefined): boolean {
    if (reason === undefined) return true;
    if (this.#over) return false;
    this.#over = true;
    void this.filling.release();
    const { statusCode: status } = this.exchange.res;
    const handlerMs = performance.now() - this.#startedAt;
    // Not from inside the handler's own call, which ending the prefetch would cut off.
    process.nextTick(this.done, { kind: 'uncacheable', reason, status, handlerMs });
    return false;
  }

  async #store(response: ResponseHead, body: Buffer): Promise<void> {
    const { context, policy, req, route } = this.exchange;
    const handlerMs = performance.now() - this.#startedAt;
    try {
      if (this.#over || !this.#refuse(this.#judgeWhole(body))) return;
      const { run } = visitOf(req);
      const storedAt = context.store.now();
      const expiresAt = storedAt + policy.ttl;
      const names = [...response.vary, ...(run?.unkeyed ?? [])];
      const head: EntryHead = {
        ...response,
        variant: names.map((name) => [name, headerText(req.headers[name])]),
        storedAt,
        freshUntil: expiresAt,
        usableUntil: expiresAt,
        keptUntil: expiresAt,
        once: true,
        rule: run?.request.rule,
        handlerMs,
      };
      const result = await this.filling.fulfil(head, body);
      if (result === 'stored')
        this.done({ kind: result, handlerMs, expiresAt, bytes: body.length });
      else this.done({ kind: 'dropped', reason: 'invalidated', handlerMs });
    } catch (error) {
      void this.filling.release();
      reportFault(context, route, error, req.headers);
      this.done({ kind: 'dropped', reason: 'store-unavailable', handlerMs });
    }
  }
}

import type { FastifyReply, FastifyRequest } from 'fastify';
import { aroundCall, beforeCall } from '../../http/interceptor.js';
import { pathOf } from '../../http/url.js';
import type { RouterLayer } from '../../request/router.js';
import { RequestState, type RouterTrace } from '../../request/state.js';
import { contextOf, type RouteContext } from './internals.js';
import { ReplyStream } from './reply-stream.js';

/** Where a route's config holds its `RouterLayer`. */
export const LAYER = Symbol.for('forefetch.layer');
/** Where it holds its constraints, as text. */
export const CONSTRAINTS = Symbol.for('forefetch.constraints');

export class FastifyState extends RequestState {
  declare readonly req: FastifyRequest;
  declare readonly reply: FastifyReply;
  readonly context: Pick<RouteContext, 'config' | 'handlerTimeout'>;
  readonly res: ReplyStream;
  /** How many hooks lie between the one that is running and the handler. */
  hooksLeft = 0;

  constructor(request: FastifyRequest, reply: FastifyReply) {
    super(request.raw, reply.raw, request, reply);
    this.context = contextOf(request) ?? (request.routeOptions as unknown as RouteContext);
    this.res = new ReplyStream(reply);
  }

  get routeLayer(): RouterLayer | undefined {
    return (this.context.config[LAYER] as (() => RouterLayer) | undefined)?.();
  }

  get route(): string | undefined {
    return this.context.config.url;
  }

  /** Constraints and `rewriteUrl` may read any header, and do so before the first hook. */
  override get routedBy(): string | undefined {
    const constraints = this.context.config[CONSTRAINTS] as string | undefined;
    const { url = '' } = this.raw;
    if (url === this.url) return constraints;
    const keepsQuery = url === pathOf(url) + this.url.slice(this.path.length);
    return `${constraints ?? ''} ${keepsQuery ? pathOf(url) : url}`;
  }

  /** An answer may be in an async hook or error handler, with nothing sent yet. */
  override get isAnswered(): boolean {
    if (super.isAnswered || this.res.passed) return true;
    if (!this.context.handlerTimeout) return false;
    const { code } = Object(this.req.signal.reason) as { code?: unknown };
    return code === 'FST_ERR_HANDLER_TIMEOUT';
  }

  get trace(): RouterTrace {
    return { pattern: this.route, steps: [String(this.route)] };
  }

  send(body: unknown): void {
    void this.reply.send(body);
  }

  /** Middleware in Express's style is handed Node's request. */
  override field(name: 'user' | 'auth' | 'session'): unknown {
    return super.field(name) ?? Reflect.get(this.raw, name);
  }

  /** For a handler whose response is being captured: notices what it does beside `res`. */
  watchHandler(): void {
    const { res, reply, rawResponse } = this;
    const before = (holder: object, names: string[], listener: (first: unknown) => void) =>
      beforeCall(holder, names, (first) => {
        if (!res.passed) listener(first);
      });
    before(reply, ['header', 'removeHeader'], (header) => res.touch(String(header)));
    before(reply, ['type'], () => res.touch('content-type'));
    aroundCall(reply, ['getHeaders'], () => res.getHeaders());
    // @fastify/cookie adds these to the headers only in its onSend hook.
    before(reply, ['setCookie', 'cookie', 'clearCookie'], () => (this.unstorable = 'set-cookie'));
    // A trailer may still be added while a stream is being sent.
    beforeCall(reply, ['trailer'], () => (this.unstorable = 'incomplete'));
    // The handler writes to Node's response itself, past the hooks, which a hit could not do.
    before(rawResponse, ['writeHead'], (status) => {
      this.unstorable = 'incomplete';
      res.writeHead(Number(status));
    });
  }
}

import { hash, timingSafeEqual } from 'node:crypto';
import type { Subject } from '../entries/key.js';
import { Sender, type VariantOptions } from '../entries/variant.js';
import { setCacheStatus } from '../http/cache-status.js';
import type { Cause } from '../monitor/miss-causes.js';
import type { Policy } from '../request/policy.js';
import type { RouteMatch } from '../request/routes.js';
import type { RequestState } from '../request/state.js';
import { bodyOf, mayHaveBody } from '../request/body.js';
import type { RequestBody } from '../http/request-body.js';

const digest = (text: string) => hash('sha256', text, 'buffer');

/** One request at one target. */
export class TargetRequest {
  readonly route: string;
  /** A `trigger()` may lie further on, where a hit would not reach it. */
  readonly triggers: boolean;
  readonly sender: Sender;
  readonly body: RequestBody | undefined;
  /** What a client's request asks for, once it has been looked up. */
  subject: Subject | undefined;
  /** With `debug`: why it missed. */
  cause: Cause | undefined;

  constructor(
    readonly state: RequestState,
    readonly policy: Policy,
    match: RouteMatch,
    options: VariantOptions,
  ) {
    this.route = match.route ?? '/*';
    this.triggers = match.triggers;
    this.body = mayHaveBody(state.method) ? bodyOf(state) : undefined;
    const keyed = this.body ? [...policy.vary, 'content-type', 'content-encoding'] : policy.vary;
    this.sender = new Sender(
      state.operation?.url ?? state.url,
      state.received,
      state.req.headers,
      state.raw.rawHeaders,
      keyed,
      options,
      state.watch !== undefined,
      state.expectedToHit,
    );
  }

  /** True if the options of `cache()` let this request pass it by. */
  get bypasses(): boolean {
    const { when, bypass } = this.policy.caching ?? {};
    const { req } = this.state;
    const offered = bypass && req.headers[bypass.header];
    if (bypass && offered && timingSafeEqual(digest(String(offered)), digest(bypass.secret)))
      return true;
    return when !== undefined && !decision(when(req), 'when');
  }

  /** A public page with replacers may begin a guest's session, which holds its CSRF secret. */
  get mayBeginSession(): boolean {
    const { shared, caching } = this.policy;
    return shared === true && Boolean(caching?.replacers.length) && !this.state.run?.request.guess;
  }

  setStatus(parameters: string): void {
    setCacheStatus(this.state.rawResponse, parameters);
  }
}

/** The result of a user's predicate. A promise would always count as true, so it is refused. */
export function decision(result: unknown, option: string): boolean {
  if (!(result instanceof Promise)) return Boolean(result);
  result.catch(() => undefined);
  throw new TypeError(`${option}() must not be async`);
}

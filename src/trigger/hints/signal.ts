import type { Problems } from '../../events/problems.js';
import { connectionOf, type Connection } from '../../request/caller.js';
import { hasMark, type Middleware } from '../../request/router.js';
import type { Routes } from '../../request/routes.js';
import { noteSession } from '../../request/session.js';
import type { RequestState } from '../../request/state.js';
import { noteNavigation } from './accept.js';
import { readHint, Refusal } from './body.js';
import { readSignalOptions } from './options.js';
import type { Order } from './order.js';
import type { HintQueue } from './queue.js';

const WRONG_METHOD = new Refusal(405, 'method', 'The method must be POST.', { Allow: 'POST' });
const CROSS_SITE = new Refusal(
  403,
  'cross-site',
  'A cross-site page may not send hints, unless signal({ origins }) lists it.',
);
const OVER_RATE = new Refusal(429, 'rate', 'Too many hints: this user is over the rate limit.', {
  'Retry-After': '1',
});

const PROBLEM_MS = 600_000;

export interface Delivery {
  /** Where the job for the order's own hints is to report. Undefined if there will be no stream. */
  channel: string | undefined;
  /** Resolves with true once a stream has answered the request. */
  start(hinted: boolean): Promise<boolean>;
}

export interface Deliverer {
  enable(): void;
  prepare(state: RequestState, connection: Connection, order: Order): Delivery | undefined;
}

/** Browsers send Sec-Fetch-Site only to HTTPS and localhost; elsewhere Origin must do. */
function isCrossSite({ req }: RequestState): boolean {
  const { 'sec-fetch-site': site, origin } = req.headers;
  if (site !== undefined) return site === 'cross-site';
  if (origin === undefined) return false;
  return !URL.canParse(origin) || new URL(origin).hostname !== req.hostname?.toLowerCase();
}

/** One engine's `signal()`. Without a queue the engine is off: hints are checked and let go. */
export class Signal {
  #inUse = false;
  #delivers = false;

  constructor(
    private readonly routes: Routes,
    private readonly problems: Problems,
    private readonly queue: HintQueue | undefined,
    private readonly deliverer: Deliverer | undefined,
  ) {}

  middleware(given: unknown): Middleware {
    const { deliver, origins } = readSignalOptions(given);
    const deliverer = deliver ? this.deliverer : undefined;
    deliverer?.enable();
    this.#inUse = true;
    this.#delivers ||= deliverer !== undefined;
    return {
      mark: { kind: 'signal' },
      run: (state, next) => {
        state.readOnly = true;
        const answer = (refusal: Refusal | 'streamed' | undefined) => {
          if (refusal === 'streamed') return;
          if (refusal) return refusal.send(state.res);
          state.res.statusCode = 202;
          state.res.end();
        };
        this.#take(state, origins, deliverer).then(answer).catch(next);
      },
    };
  }

  /** Auth or a body parser may refuse a hint before `signal()`, and that must not count as a write. */
  begin(state: RequestState): void {
    if (!this.#inUse || state.run) return;
    if (state.method === 'GET') noteNavigation(state.received);
    else if (this.#find(state)) state.readOnly = true;
    // A stream saves what middleware has changed. Any POST, since Nest's routes hide their signal().
    if (this.#delivers && state.method === 'POST')
      state.onStep(() => 'sessionID' in state.raw && noteSession(state));
  }

  /**
   * Reads a hint before the app's body parser does, whose errors would not name our limits.
   * Undefined for any other request. Resolves with false if the hint has been refused.
   */
  readAhead(state: RequestState): Promise<boolean> | undefined {
    if (!state.readOnly || state.method !== 'POST' || !this.#find(state)?.behindParser)
      return undefined;
    return readHint(state).then((hint) => {
      // A parser would take the rest of a body that was refused before its end.
      if (!(hint instanceof Refusal) || state.raw.readableEnded) return true;
      hint.send(state.res);
      return false;
    });
  }

  /** The `signal()` that a request leads to, unless another route comes first. */
  #find({ method, path }: RequestState): { behindParser: boolean } | undefined {
    let behindParser = false;
    for (const layer of this.routes.layers(method, path)) {
      behindParser ||= layer.parsesBody === true;
      if (hasMark(layer, 'signal')) return { behindParser };
      if (layer.isRoute) break;
    }
    return undefined;
  }

  async #take(
    state: RequestState,
    origins: string[],
    deliverer: Deliverer | undefined,
  ): Promise<Refusal | 'streamed' | undefined> {
    if (state.method !== 'POST') return WRONG_METHOD;
    const { origin = '' } = state.req.headers;
    if (isCrossSite(state) && !origins.includes(origin)) return this.#refuseSite(origin);
    const connection = connectionOf(state);
    const route = state.route ?? state.trace.pattern?.replace(/\/\*$/, '');
    const hint = await readHint(state);
    if (hint instanceof Refusal) return hint;
    const delivery = hint.order && deliverer?.prepare(state, connection, hint.order);
    const offered = this.queue?.offer(state, hint, route || '/', connection, delivery?.channel);
    if (offered === 'over-rate') return OVER_RATE;
    return (await delivery?.start(offered === 'queued')) ? 'streamed' : undefined;
  }

  /** One problem for all origins, since anyone can make them up. */
  #refuseSite(origin: string): Refusal {
    const named = /^[\w+.-]{1,20}:\/\/[\w.:[\]-]{1,100}$/.test(origin) ? origin : 'another site';
    const message = `signal() refused a page on ${named}.`;
    const cure = 'If that page is yours, list its origin in signal({ origins }).';
    const problem = { code: 'cross-site', level: 'warning', message, cure } as const;
    this.problems.raise('cross-site', problem, PROBLEM_MS);
    return CROSS_SITE;
  }
}

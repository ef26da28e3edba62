import { connectionOf } from '../../request/caller.js';
import { hasMark, type Middleware } from '../../request/router.js';
import type { Routes } from '../../request/routes.js';
import type { RequestState } from '../../request/state.js';
import { noteNavigation } from './accept.js';
import { readHint, Refusal } from './body.js';
import type { HintQueue } from './queue.js';

const WRONG_METHOD = new Refusal(405, 'method', 'The method must be POST.', { Allow: 'POST' });
const CROSS_SITE = new Refusal(403, 'cross-site', 'A cross-site page may not send hints.');
const OVER_RATE = new Refusal(429, 'rate', 'Too many hints: this user is over the rate limit.', {
  'Retry-After': '1',
});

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

  constructor(
    private readonly routes: Routes,
    private readonly queue: HintQueue | undefined,
  ) {}

  middleware(): Middleware {
    this.#inUse = true;
    return {
      mark: { kind: 'signal' },
      run: (state, next) => {
        state.readOnly = true;
        const answer = (refusal: Refusal | undefined) => {
          if (refusal) return refusal.send(state.res);
          state.res.statusCode = 202;
          state.res.end();
        };
        this.#take(state).then(answer).catch(next);
      },
    };
  }

  /** Auth or a body parser may refuse a hint before `signal()`, and that must not count as a write. */
  begin(state: RequestState): void {
    if (!this.#inUse || state.run) return;
    if (state.method === 'GET') noteNavigation(state.received);
    else if (this.#find(state)) state.readOnly = true;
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

  async #take(state: RequestState): Promise<Refusal | undefined> {
    if (state.method !== 'POST') return WRONG_METHOD;
    if (isCrossSite(state)) return CROSS_SITE;
    const connection = connectionOf(state);
    const route = state.route ?? state.trace.pattern?.replace(/\/\*$/, '');
    const hint = await readHint(state);
    if (hint instanceof Refusal) return hint;
    return this.queue?.offer(state, hint, route || '/', connection) === false
      ? OVER_RATE
      : undefined;
  }
}

import type { Request, RequestHandler, Response } from 'express';
import { sameOriginUrl } from '../../rules/index.js';
import type { Job } from '../../jobs/job.js';
import { RateLimit } from '../../jobs/rate-limit.js';
import { connectionOf, visitorOf, type Connection } from '../../request/caller.js';
import type { Context } from '../../middleware/context.js';
import { reportFault } from '../../request/faults.js';
import { routePattern, type Route } from '../../adapters/express/layers.js';
import { marked } from '../../request/marks.js';
import type { Routes } from '../../adapters/express/router.js';
import { readHint, Refusal, type Hint } from './body.js';
import { hintCaller, isCrossSite } from './caller.js';
import { findSignal, meetHints, SIGNAL } from '../../adapters/express/hints.js';
import { visitOf } from '../../request/state.js';

const HINTS_PER_SECOND = 10;
const BURST = 50;

const WRONG_METHOD = new Refusal(405, 'method', 'The method must be POST.', { Allow: 'POST' });
const CROSS_SITE = new Refusal(403, 'cross-site', 'A cross-site page may not send hints.');
const OVER_RATE = new Refusal(429, 'rate', 'Too many hints: this user is over the rate limit.', {
  'Retry-After': '1',
});

type Source = Pick<Job, 'rule' | 'route'>;

/** One engine's `signal()`. Without a context the engine is off: hints are checked and let go. */
export class Signal {
  readonly #rate = new RateLimit(HINTS_PER_SECOND, BURST);
  #inUse = false;

  constructor(
    private readonly routes: Routes,
    private readonly context: Context | undefined,
  ) {}

  /** For the top of the app. */
  usher(): RequestHandler {
    return meetHints(this.routes, () => this.#inUse);
  }

  handler(): RequestHandler {
    this.#inUse = true;
    const forefetchSignal: RequestHandler = (req, res, next) => {
      visitOf(req).readOnly = true;
      this.#take(req, res)
        .then((refusal) => (refusal ? refusal.send(res) : void res.status(202).end()))
        .catch(next);
    };
    return marked(SIGNAL, forefetchSignal);
  }

  async #take(req: Request, res: Response): Promise<Refusal | undefined> {
    if (req.method !== 'POST') return WRONG_METHOD;
    if (isCrossSite(req)) return CROSS_SITE;
    const connection = connectionOf(req);
    const hint = await readHint(req);
    if (hint instanceof Refusal) return hint;
    const { context } = this;
    if (!context || context.closed) return undefined;

    const source = this.#sourceOf(req);
    const visitor = visitorOf(context, req, connection.ip);
    if (!this.#rate.allows(visitor)) {
      context.events.emit('dropped', { ...source, reason: 'user-rate' });
      return OVER_RATE;
    }
    if (!context.outbox.admits(visitor, source)) return OVER_RATE;
    queueOnFinish(context, req, res, { hint, source, connection });
    return undefined;
  }

  #sourceOf(req: Request): Source {
    const own = req.route ? routePattern('', req.route as Route) : '';
    const route = (findSignal(this.routes, req)?.pattern ?? own) || '/';
    return { rule: `(hint) ${route}`, route };
  }
}

/** By then the session is saved, and the cookies that the client will send next are known. */
function queueOnFinish(
  context: Context,
  req: Request,
  res: Response,
  { hint, source, connection }: { hint: Hint; source: Source; connection: Connection },
): void {
  const triggeredAt = context.store.now();
  const urls = new Set<string>();
  for (const [index, text] of hint.urls.entries()) {
    const url = sameOriginUrl(text, connection.origin + req.originalUrl);
    const detail = `urls[${index}] is not a URL of this origin`;
    if (url) urls.add(url);
    else context.events.emit('skipped', { ...source, reason: 'cross-origin', detail });
  }
  if (urls.size === 0) return;
  res.once('finish', () => {
    try {
      context.outbox.send({
        ...source,
        triggeredAt,
        queuedAt: context.store.now(),
        caller: hintCaller(req, res, connection, hint.navigate),
        work: { kind: 'hint', urls: [...urls] },
      });
    } catch (error) {
      reportFault(context, source.route, error, req.headers);
    }
  });
}

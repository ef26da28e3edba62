import type { Request, RequestHandler, Response } from 'express';
import { z } from 'zod';
import { callback, parseOptions } from '../../config/parse.js';
import { ASSETS, renderPage } from './page.js';
import type { Stats } from '../types.js';
import { noCache } from '../../serve/bypass.js';
import { clear, type Invalidator } from './clear.js';
import { marked } from '../../request/marks.js';
import { visitOf } from '../../request/state.js';

export interface DashboardOptions {
  /**
   * Decides who may see the figures and clear entries. Only `true` lets a request in; any other
   * result, or a throw, is answered with 403.
   * @example (req) => req.user?.role === 'admin'
   */
  authorize: (req: Request) => boolean | undefined | Promise<boolean | undefined>;
}

type Authorize = DashboardOptions['authorize'];

const EXPECTED = "expected a function of the request, such as (req) => req.user?.role === 'admin'";
const schema = z.strictObject({
  authorize: callback<Authorize>(EXPECTED).refine(
    (authorize) => authorize.length < 3,
    `${EXPECTED}; middleware goes before dashboard()`,
  ),
});

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; " +
  "form-action 'self'; base-uri 'none'; frame-ancestors 'self'";

/** Why the request may not come in, if that is so. */
async function refusal(authorize: Authorize, req: Request): Promise<string | undefined> {
  try {
    const verdict: unknown = await authorize(req);
    if (verdict === true) return undefined;
    return verdict ? 'Forbidden: authorize() lets a request in only with true.' : 'Forbidden.';
  } catch {
    return 'Forbidden.';
  }
}

function protect(res: Response): void {
  // The page's URLs are all relative, so an upgrade does nothing on HTTPS and breaks it on HTTP.
  const theirs = [res.getHeader('content-security-policy') ?? []]
    .flat()
    .map((policy) => String(policy).replace(/(^|;)\s*upgrade-insecure-requests\s*(?=;|$)/gi, ''));
  res.set({
    'Cache-Control': 'no-store',
    'Content-Security-Policy': [...theirs.filter(Boolean), POLICY],
    // Under no-referrer a form's Origin is "null", which could be anyone.
    'Referrer-Policy': 'same-origin',
    'X-Content-Type-Options': 'nosniff',
  });
}

/**
 * The page, its assets and its form share one URL and differ in the query. A link of the form `?…`
 * is right under any mount path, with or without a final slash, whatever a proxy has rewritten.
 */
export function createDashboard(
  prefetch: Invalidator & { stats: () => Promise<Stats> },
  options: DashboardOptions,
): RequestHandler {
  const { authorize } = parseOptions('dashboard()', schema, options);

  async function answer(req: Request, res: Response): Promise<unknown> {
    const refused = await refusal(authorize, req);
    if (refused) return res.status(403).type('text').send(refused);
    if (req.path !== '/' && !req.route) return res.sendStatus(404);
    if (!['GET', 'HEAD', 'POST'].includes(req.method))
      return res.set('Allow', 'GET, HEAD, POST').sendStatus(405);

    // Not `req.query`, which the app may have turned off.
    const query = new URLSearchParams(/\?(.*)/.exec(req.url)?.[1]);
    const notice = req.method === 'POST' ? await clear(prefetch, req) : undefined;
    if (!notice && query.has('asset')) {
      const asset = ASSETS.get(query.get('asset') ?? '');
      return asset ? res.type(asset.type).send(asset.text) : res.sendStatus(404);
    }
    const stats = await prefetch.stats();
    if (!notice && query.get('format') === 'json') return res.json(stats);
    const view = { range: query.get('range'), find: query.get('find'), notice };
    return res
      .status(notice?.status ?? 200)
      .type('html')
      .send(renderPage(stats, view));
  }

  return marked({ kind: 'noCache' }, function forefetchDashboard(req, res, next) {
    noCache(req, res, () => {
      const visit = visitOf(req);
      visit.readOnly = true;
      // The learner passes over a request that has no trigger.
      delete visit.trigger;
      protect(res);
      answer(req, res).catch(next);
    });
  });
}

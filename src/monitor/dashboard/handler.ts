import { z } from 'zod';
import { callback, parseOptions } from '../../config/parse.js';
import { listOf, respond, type Outgoing } from '../../http/response.js';
import type { Stats } from '../types.js';
import { clear, type FormRequest, type Invalidator } from './clear.js';

export type Dashboarded = Invalidator & { stats: () => Promise<Stats> };

export interface DashboardOptions<Req> {
  /**
   * Decides who may see the figures and clear entries. Only `true` lets a request in; any other
   * result, or a throw, is answered with 403.
   * @example (req) => req.user?.role === 'admin'
   */
  authorize: (req: Req) => boolean | undefined | Promise<boolean | undefined>;
  /**
   * Where the link in the page's header leads: a path on this site, or an http(s) URL.
   * Without it there is no link.
   * @example '/'
   */
  home?: string | undefined;
}

type Authorize = DashboardOptions<object>['authorize'];

const EXPECTED = "expected a function of the request, such as (req) => req.user?.role === 'admin'";
const EXPECTED_HOME = "expected a path on this site, such as '/', or an http(s) URL";

/** A browser drops white space and reads a backslash as a slash, so either could hide a host. */
const isHome = (link: string) =>
  !/[\s\\\p{Cc}]/u.test(link) &&
  (/^\/(?!\/)/.test(link) || (/^https?:\/\//i.test(link) && URL.canParse(link)));

const schema = z.strictObject({
  authorize: callback<Authorize>(EXPECTED).refine(
    (authorize) => authorize.length < 3,
    `${EXPECTED}; middleware goes before dashboard()`,
  ),
  home: z.string(EXPECTED_HOME).refine(isHome, EXPECTED_HOME).optional(),
});

const POLICY =
  "default-src 'none'; script-src 'self'; style-src 'self'; img-src data:; connect-src 'self'; " +
  "form-action 'self'; base-uri 'none'; frame-ancestors 'self'";

/** Why the request may not come in, if that is so. */
async function refusal(authorize: Authorize, req: object): Promise<string | undefined> {
  try {
    const verdict: unknown = await authorize(req);
    if (verdict === true) return undefined;
    return verdict ? 'Forbidden: authorize() lets a request in only with true.' : 'Forbidden.';
  } catch {
    return 'Forbidden.';
  }
}

function protect(res: Outgoing): void {
  // The page's URLs are all relative, so an upgrade does nothing on HTTPS and breaks it on HTTP.
  const theirs = listOf(res.getHeader('content-security-policy')).map((policy) =>
    policy.replace(/(^|;)\s*upgrade-insecure-requests\s*(?=;|$)/gi, ''),
  );
  res.setHeader('Cache-Control', 'no-store');
  res.setHeader('Content-Security-Policy', [...theirs.filter(Boolean), POLICY]);
  // Under no-referrer a form's Origin is "null", which could be anyone.
  res.setHeader('Referrer-Policy', 'same-origin');
  res.setHeader('X-Content-Type-Options', 'nosniff');
}

/**
 * The page, its assets and its form share one URL and differ in the query. A link of the form `?…`
 * is right under any mount path, with or without a final slash, whatever a proxy has rewritten.
 */
export function createDashboard(engine: Dashboarded, options: unknown) {
  const { authorize, home } = parseOptions('dashboard()', schema, options);

  return async function answer(
    request: FormRequest & { res: Outgoing; belowMount: boolean },
  ): Promise<void> {
    const { raw, req, res } = request;
    const { method = '', url = '' } = raw;
    protect(res);
    const refused = await refusal(authorize, req);
    if (refused) return respond(res, 403, 'text/plain', refused);
    if (request.belowMount) return respond(res, 404, 'text/plain', 'Not Found');
    if (!['GET', 'HEAD', 'POST'].includes(method)) {
      res.setHeader('Allow', 'GET, HEAD, POST');
      return respond(res, 405, 'text/plain', 'Method Not Allowed');
    }
    // Not `req.query`, which the app may have turned off.
    const query = new URLSearchParams(/\?(.*)/.exec(url)?.[1]);
    const notice = method === 'POST' ? await clear(engine, request) : undefined;
    const { ASSETS, renderPage } = await import('./page.js');
    if (!notice && query.has('asset')) {
      const asset = ASSETS.get(query.get('asset') ?? '');
      return asset
        ? respond(res, 200, asset.type, asset.text)
        : respond(res, 404, 'text/plain', 'Not Found');
    }
    const stats = await engine.stats();
    if (!notice && query.get('format') === 'json')
      return respond(res, 200, 'application/json', JSON.stringify(stats));
    const view = { range: query.get('range'), find: query.get('find'), notice };
    respond(res, notice?.status ?? 200, 'text/html', renderPage(stats, view, home));
  };
}

// What the name of a request header or a cookie says about it. Header names are in lower case.
import { Memo } from '../config/memo.js';

const anyOf = (...words: string[]) => words.join('|');
const exactly = (...words: string[]) => new RegExp(`^(${anyOf(...words)})$`);

export type HeaderKind =
  /** A request or trace id: new each time, and of no bearing on the response. */
  | 'noise'
  /** Of one connection or one transfer. A prefetch neither carries it nor is told apart by it. */
  | 'transport'
  /** A body's type, a CSRF token or an idempotency key: the app's concern, for one request. */
  | 'single-use'
  /** Names the site, and is in every key. */
  | 'host'
  | 'cookie'
  | 'referer'
  /** A token, a key or a session. */
  | 'secret'
  /** Names a tenant or the like. */
  | 'tenant'
  /** Names a user, as a gateway does. */
  | 'identity'
  /** Differs between one browser's navigations and its scripts' requests. */
  | 'fetch-context'
  /** Where the client is. */
  | 'address'
  /** Sent unasked by browsers, HTTP clients and proxies. */
  | 'standard'
  | 'custom';

const KINDS: [HeaderKind, RegExp][] = [
  ['cookie', exactly('cookie')],
  ['referer', exactly('referr?er')],
  ['host', exactly('host', ':authority', 'x-forwarded-(host|proto)')],
  [
    'transport',
    exactly(
      ':.*|connection|keep-alive|proxy-connection|te|trailer|upgrade|http2-settings|expect',
      'transfer-encoding|content-length|range|if-(match|none-match|(un)?modified-since|range)',
      'sec-websocket-.*|sec-purpose|purpose|early-data',
    ),
  ],
  [
    'noise',
    exactly(
      '(.*[-_])?(request|req|trace|span|correlation)[-_]?(id|token)|postman-token',
      'traceparent|tracestate|baggage|sentry-trace|b3|x-b3-.*|ot-tracer-.*|x-ot-span-context',
      'x-cloud-trace-context|x-datadog-.*|(x-)?newrelic.*|x-instana-[tsl]|x-dynatrace|sw8',
      'elastic-apm-traceparent|request-context|x-(request|queue)-start|x-arr-log-id',
      'cf-ray|cdn-loop|via|x-amz-cf-id|x-azure-ref|x-vercel-id|x-varnish|x-timer|fastly-ff',
      'akamai-grn|rndr-id|x-envoy-(attempt-count|expected-rq-timeout-ms)',
      'connect-time|total-route-time',
    ),
  ],
  [
    'single-use',
    /^content-|^(repr-)?digest$|[cx]srf|idempoten|verification-?token|^x-(http-)?method(-override)?$/,
  ],
  [
    'fetch-context',
    exactly(
      'accept|origin|cache-control|pragma|priority|upgrade-insecure-requests',
      'sec-fetch-.*|sec-speculation-tags',
    ),
  ],
  [
    'address',
    exactly(
      'forwarded|x-(original-)?forwarded-for|x-envoy-external-address|cloudfront-viewer-address',
      '(x-real|x-client|x-cluster-client|true-client|(cf|do)-connecting|(fastly|fly)-client)-ip',
    ),
  ],
  [
    'standard',
    exactly(
      'user-agent|accept-(encoding|language|charset)|sec-.*|dnt|save-data|alt-used',
      'x-forwarded-(port|server|scheme|ssl)|x-scheme|cf-(visitor|ipcountry)',
    ),
  ],
  [
    'secret',
    /auth|token|session|api[-_]?key|secret|password|credential|jwt|oidc|(^|[-_])(key|sid|cert)($|[-_])/,
  ],
  ['tenant', /tenant|account|customer|workspace|organi[sz]ation|(^|[-_])(org|team)($|[-_])/],
  [
    'identity',
    new RegExp(
      anyOf(
        'principal|identity|user|e-?mail|consumer|member|impersonat',
        '(^|[-_])(uid|roles?|groups?|scopes?|subject|client[-_]?(id|dn))($|[-_])',
      ),
    ),
  ],
];

const kinds = new Memo<HeaderKind>(500);
const classify = (name: string) => KINDS.find(([, pattern]) => pattern.test(name))?.[0] ?? 'custom';

export const kindOf = (name: string): HeaderKind => kinds.get(name, classify);

export const isCredentialKind = (kind: HeaderKind): boolean =>
  kind === 'secret' || kind === 'tenant' || kind === 'identity';

/** Set by analytics scripts, load balancers and bot filters, for their own use. */
const NOISE_COOKIE = exactly(
  '_ga(_\\w+)?|_gid|_gat(_[\\w-]+)?|_gac_[\\w-]+|_gcl_\\w+|__utm[a-z]',
  '_fbp|_fbc|_ttp|_uetsid|_uetvid|_clck|_clsk|_hj\\w+|_pk_(id|ses|ref)\\.[\\w.]+|_dd_s',
  'ajs_anonymous_id|mp_\\w+_mixpanel|ph_\\w+_posthog|AMP_(MKTG_)?[\\da-f]{10}',
  '__hs(tc|sc|src)|hubspotutk',
  'AWS(ALB(TG)?|ELB)(CORS)?|AWSALBAPP-\\d+|GCI?LB|ARRAffinity(SameSite)?|ASLBSA(CORS)?',
  'ApplicationGatewayAffinity(CORS)?|BIGipServer.*|INGRESSCOOKIE|SERVERID|ROUTEID|DO-LB',
  'heroku-session-affinity|__cflb|__cf_bm|_cfuvid|__cfruid|__cfseq|cf_clearance|__cfwaitingroom',
  'aws-waf-token|_abck|ak_bmsc|bm_(s|s[vzso]|mi|lso)|datadome|_px(\\d|hd|vid|de)?|pxcts',
  '(incap_ses|visid_incap|nlbi)_\\w+|reese84|TS01[\\da-f]{6,}',
);

const noiseCookies = new Memo<boolean>(500);
const matchesNoise = (name: string) => NOISE_COOKIE.test(name);

export const isNoiseCookie = (name: string): boolean => noiseCookies.get(name, matchesNoise);

/** These belong to one client, even when two routes name its user differently. */
export const PERSONAL = /auth|token|sess|sid$|jwt/i;

/** A choice that servers render by, whoever made it. */
export const LOCALE_COOKIE = /^(.*[_.-])?(lang|language|locale|lng|currency)$|^i18n/i;

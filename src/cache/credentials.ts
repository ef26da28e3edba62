import type { IncomingHttpHeaders } from 'node:http';
import { readCookies } from './cookies.js';
import { Memo } from './memo.js';

const anyOf = (...words: string[]) => words.join('|');

const ANALYTICS_COOKIE = new RegExp(
  `^(${anyOf(
    '_ga(_\\w+)?|_gid|_gat(_[\\w-]+)?|_gac_[\\w-]+|_gcl_\\w+|__utm[a-z]',
    '_fbp|_fbc|_ttp|_uetsid|_uetvid|_clck|_clsk|_hj\\w+|_pk_(id|ses|ref)\\.[\\w.]+|_dd_s',
    'ajs_anonymous_id|mp_\\w+_mixpanel|ph_\\w+_posthog|AMP_(MKTG_)?[\\da-f]{10}',
    '__hs(tc|sc|src)|hubspotutk',
  )})$`,
);

const CREDENTIAL_HEADER = new RegExp(
  anyOf(
    'auth|token|session|tenant|api[-_]?key|secret|password|credential|jwt|oidc|principal|identity',
    'user|e-?mail|account|customer|consumer|member|workspace|organi[sz]ation|impersonat',
    '(^|[-_])(key|sid|uid|org|team|roles?|groups?|scopes?|subject|cert|client[-_]?(id|dn))($|[-_])',
  ),
);

// These match the pattern above but belong to one request or one browser, not to a user.
const NOT_A_CREDENTIAL = /^sec-|^user-agent$|[cx]srf|idempotency|verification-?token|^:/;

const verdicts = new Memo<boolean>(500);
const judge = (name: string) => CREDENTIAL_HEADER.test(name) && !NOT_A_CREDENTIAL.test(name);

export const isCredentialHeader = (name: string): boolean => verdicts.get(name, judge);

export function isCredentialCookie(name: string, sessionCookies?: readonly string[]): boolean {
  return sessionCookies ? sessionCookies.includes(name) : !ANALYTICS_COOKIE.test(name);
}

/** A header's name, or `cookie <name>`, with its value. */
export type Credential = [name: string, value: string];

/** Sorted by name; cookies of one name keep their order. */
export function credentialsOf(
  headers: IncomingHttpHeaders,
  sessionCookies?: readonly string[],
): Credential[] {
  const found: Credential[] = [];
  for (const name in headers) {
    if (isCredentialHeader(name)) found.push([name, String(headers[name])]);
  }
  for (const [name, value] of readCookies(headers.cookie)) {
    if (isCredentialCookie(name, sessionCookies)) found.push([`cookie ${name}`, value]);
  }
  const sorted = found.every(([name], at) => at === 0 || (found[at - 1] as Credential)[0] <= name);
  return sorted ? found : found.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
}

import { parseSetCookie } from 'set-cookie-parser';

export type Cookie = [name: string, value: string];

/** What one Set-Cookie does to a browser's jar; a `value` of null removes the cookie. */
export interface CookieChange {
  name: string;
  value: string | null;
  path: string;
}

/** Values stay undecoded and repeats are kept: both can matter to the app's own parser. */
export function readCookies(header = ''): Cookie[] {
  const cookies: Cookie[] = [];
  for (let start = 0; start < header.length;) {
    const semicolon = header.indexOf(';', start);
    const end = semicolon < 0 ? header.length : semicolon;
    const part = header.slice(start, end);
    const equals = part.indexOf('=');
    const value = part.slice(equals + 1).trim();
    if (equals >= 0) cookies.push([part.slice(0, equals).trim(), value]);
    else if (value) cookies.push(['', value]);
    start = end + 1;
  }
  return cookies;
}

export const cookieHeader = (cookies: readonly Cookie[]): string =>
  cookies.map(([name, value]) => (name ? `${name}=${value}` : value)).join('; ');

/** RFC 6265, section 5.3, for a response from `host` and `path`. With no host, any domain fits. */
export function cookieChanges(
  setCookie: string | number | string[] | undefined,
  host: string | undefined,
  path: string,
): CookieChange[] {
  if (setCookie === undefined) return [];
  const hostname = `.${host?.replace(/:\d+$/, '').toLowerCase()}`;
  return parseSetCookie([setCookie].flat().map(String), { decodeValues: false, split: false })
    .filter(
      ({ domain }) =>
        !domain || !host || hostname.endsWith(domain.toLowerCase().replace(/^\.?/, '.')),
    )
    .map(({ name, value, maxAge, expires, path: scope }) => {
      const gone = maxAge === undefined ? Number(expires) <= Date.now() : maxAge <= 0;
      const folder = path.slice(0, path.lastIndexOf('/')) || '/';
      return { name, value: gone ? null : value, path: scope?.startsWith('/') ? scope : folder };
    });
}

const covers = (scope: string, path: string) =>
  path === scope || path.startsWith(scope.endsWith('/') ? scope : `${scope}/`);

/** The cookies that a browser would send to `path` after those changes. */
export function applyChanges(
  cookies: readonly Cookie[],
  changes: readonly CookieChange[],
  path: string,
): Cookie[] {
  let jar = [...cookies];
  for (const { name, value, path: scope } of changes) {
    if (!covers(scope, path)) continue;
    jar = jar.filter(([other]) => other !== name);
    if (value !== null) jar.push([name, value]);
  }
  return jar;
}

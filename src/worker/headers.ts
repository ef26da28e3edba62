import { applyChanges, cookieHeader, readCookies } from '../cache/cookies.js';
import { isCredentialCookie, isCredentialHeader } from '../cache/credentials.js';
import { KEYED_HEADERS, NEGOTIATION_HEADER } from '../cache/facets.js';
import { pathOf } from '../cache/url.js';
import type { Settings } from '../config/settings.js';
import type { Destination, TargetRequest } from './run.js';

/** The headers of a prefetch, and the names among them that its key will lack. */
export function headersFor(
  request: TargetRequest,
  { isPublic, vary }: Destination,
  settings: Settings,
): { headers: Record<string, string>; unkeyed: string[] } {
  const keyed = (name: string) =>
    KEYED_HEADERS.includes(name) || vary.includes(name) || name === NEGOTIATION_HEADER;
  const headers: Record<string, string> = {};
  const unkeyed: string[] = [];

  const all = Object.assign({}, request.caller.headers, request.headers);
  for (const name in all) {
    const value = all[name] as string;
    if (name === 'cookie') continue;
    if (isCredentialHeader(name) ? !isPublic : keyed(name)) headers[name] = value;
    else if (!isCredentialHeader(name) && request.headers?.[name] !== undefined) {
      headers[name] = value;
      unkeyed.push(name);
    }
  }

  const cookie = isPublic ? '' : cookiesFor(request, settings.sessionCookies);
  if (cookie) headers.cookie = cookie;
  headers[settings.header.toLowerCase()] = 'auto';
  headers['sec-purpose'] = 'prefetch';
  return { headers, unkeyed };
}

function cookiesFor(request: TargetRequest, sessionCookies: string[] | undefined): string {
  const { caller, cookies = {} } = request;
  const fromRule = Object.entries(cookies).map(([name, value]) => ({ name, value, path: '/' }));
  const jar = applyChanges(
    readCookies(request.headers?.cookie ?? caller.headers.cookie),
    [...caller.cookieChanges, ...fromRule],
    pathOf(request.url),
  );
  return cookieHeader(jar.filter(([name]) => isCredentialCookie(name, sessionCookies)));
}

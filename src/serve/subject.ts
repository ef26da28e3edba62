import type { Request } from 'express';
import { credentialsOf, type Credential } from '../entries/credentials.js';
import { facetsOf } from '../entries/facets.js';
import type { Audience, Subject } from '../entries/key.js';
import { canonicalUrl } from '../http/url.js';
import type { Settings } from '../config/settings.js';
import type { Policy } from '../request/policy.js';
import { readHeaders } from '../request/received.js';
import { unwatched } from '../request/request-watch.js';
import { sessionOf } from '../request/session.js';

const MAX_TAGS = 100;
const MAX_CREDENTIALS = 100;

interface Authenticated {
  user?: { id?: unknown; sub?: unknown; _id?: unknown } | null;
  auth?: { sub?: unknown; payload?: { sub?: unknown } | null } | null;
}

/** Throws for what would read the same for everyone, such as a promise or a plain object. */
export function nameOf(value: unknown, source: string): string | undefined {
  if (value === undefined || value === null || value === false || value === '') return undefined;
  // eslint-disable-next-line @typescript-eslint/no-base-to-string -- refused below; ObjectIds pass
  const text = String(value);
  if (typeof value === 'string' || !/\[object |^NaN$/.test(text)) return text;
  throw new TypeError(`${source} must be a string or a number, not ${text}`);
}

export function userOf(req: Request, { identify }: Settings): string | undefined {
  if (identify) return nameOf(identify(req), 'the result of identify()');
  const { user, auth } = req as Authenticated;
  const id = user?.id ?? auth?.sub;
  if (id !== undefined && id !== null) return nameOf(id, 'req.user.id');
  try {
    return nameOf(user?.sub ?? user?._id ?? auth?.payload?.sub, 'the user');
  } catch {
    // A compound `_id` names nobody. The credentials still tell its owner apart.
    return undefined;
  }
}

/** For callers that can do without: `identify` may assume that auth has run. */
export function knownUser(req: Request, settings: Settings): string | undefined {
  try {
    return unwatched(req, () => userOf(req, settings));
  } catch {
    return undefined;
  }
}

export const isEncrypted = (req: Request): boolean =>
  Boolean((req.socket as { encrypted?: boolean }).encrypted);

export const credentialsIn = (req: Request, settings: Settings): Credential[] =>
  readHeaders(req, (headers) => credentialsOf(headers, settings));

/** `req.protocol`, without asking whether proxies are trusted when none has spoken. */
export function protocolOf(req: Request): string {
  if (req.headers['x-forwarded-proto'] !== undefined) return req.protocol;
  return isEncrypted(req) ? 'https' : 'http';
}

export function isSomeone(req: Request, settings: Settings): boolean {
  const { user, auth } = req as Authenticated;
  return Boolean(user ?? auth ?? knownUser(req, settings));
}

/** A public entry is filled only by a request that is nobody's. */
export function mayFill(req: Request, policy: Policy, settings: Settings): boolean {
  if (policy.shared !== true) return true;
  const { user, auth } = req as Authenticated;
  // Without a cookie the session is new. It may hold a CSRF secret, which a replacer deals with.
  const session = policy.caching?.replacers.length ? undefined : sessionOf(req);
  const known = user ?? auth ?? knownUser(req, settings) ?? session;
  return !known && credentialsIn(req, settings).length === 0;
}

function audienceOf(req: Request, { shared }: Policy, settings: Settings): Audience {
  if (shared === true) return { kind: 'public' };
  const group = shared ? nameOf(shared(req), 'the result of shared()') : undefined;
  if (group !== undefined) return { kind: 'group', group };
  const credentials = credentialsIn(req, settings);
  if (credentials.length > MAX_CREDENTIALS) {
    throw new RangeError(`over ${MAX_CREDENTIALS} cookies; name yours in "sessionCookies"`);
  }
  const { user, auth } = req as Authenticated;
  const signedIn = Boolean(user ?? auth);
  return {
    kind: 'private',
    credentials,
    signedIn,
    user: userOf(req, settings),
    session: sessionOf(req),
  };
}

function tagsOf(req: Request, { tags }: Policy): readonly string[] {
  if (typeof tags !== 'function') return tags;
  const names = [tags(req)].flat().flatMap((tag) => nameOf(tag, 'a tag') ?? []);
  if (names.length > MAX_TAGS) throw new RangeError(`an entry takes at most ${MAX_TAGS} tags`);
  return names;
}

function keyPart(value: unknown): string {
  const refuse = (_key: string, part: unknown) => {
    if (typeof part === 'bigint') return { $bigint: String(part) };
    if (typeof part === 'number' && !Number.isFinite(part)) return { $number: String(part) };
    if (![Promise, Map, Set].some((opaque) => part instanceof opaque)) return part;
    throw new TypeError('key() must give JSON values, not a promise, a Map or a Set');
  };
  return JSON.stringify([value], refuse);
}

/** Throws if one of the user's functions does. */
export function subjectOf(
  req: Request,
  policy: Policy,
  route: string,
  settings: Settings,
): Subject {
  const protocol = protocolOf(req);
  const facets = readHeaders(req, (headers) => facetsOf(headers, protocol, policy.vary));
  const key = policy.caching?.key;
  if (key) facets.push(['key()', keyPart(key(req))]);
  return {
    audience: audienceOf(req, policy, settings),
    url: canonicalUrl(req.originalUrl, policy.caching?.ignoreQuery),
    route,
    facets,
    tags: tagsOf(req, policy),
  };
}

import type { Invalidation } from '../backends/store.js';
import type { Keyring, Secret } from './keyring.js';
import { Memo } from '../config/memo.js';
import { anySpelling, canonicalUrl, pathOf, routeShape } from '../http/url.js';
import { commonSpellings, plainSpelling } from '../http/url-spelling.js';

/** A longer prefix is cut, which drops more entries and keeps the number of lengths small. */
export const LONGEST_PREFIX = 128;

/** The most tags that an entry takes on once its handler has begun. */
export const MAX_LATE_TAGS = 5000;

export const tagToken = (tag: string): string => `tag ${tag}`;

const routeTokens = new Memo<string>(10_000);

export const routeToken = (route: string): string =>
  routeTokens.get(route, () => `route ${routeShape(route)}`);

// A store asks an entry for one mark of each length that has been invalidated. Lengths past the
// longest prefix ask for further kinds of mark. To a release that lacks those, they are prefixes
// that nobody has invalidated, so the marks that both know keep working in a rolling deploy.

/** Added to a length: the same mark, of the URL's plain spelling. */
const RESPELT = 1000;
/** The mark of a path with any query. Only entries of routes with `ignoreQuery` have it. */
export const ANY_QUERY = 999;
const NO_MARK = 'none';

/** A URL's first `length` characters, or all of it for 0. */
export interface UrlPattern {
  url: string;
  length: number;
}

/** Express ignores case and a trailing slash, so an invalidation does too. */
export function urlMarkText(url: string, length: number): string {
  if (length === ANY_QUERY) return `any query ${urlMarkText(plainSpelling(pathOf(url)), 0)}`;
  const text = (length > 0 ? url : anySpelling(url)).toLowerCase();
  if (length > 0) return `prefix ${length} ${text.slice(0, length)}`;
  return `url ${text.replace(/(?<=.)\/(?=\?|$)/, '')}`;
}

/** The name of an entry's mark of that length. */
export function urlMark(
  secret: Secret,
  url: string,
  ignoresQuery: boolean,
  length: number,
): string {
  if (length === ANY_QUERY && !ignoresQuery) return NO_MARK;
  if (length < RESPELT) return secret.name(urlMarkText(url, length));
  const plain = plainSpelling(url);
  return plain === url ? NO_MARK : secret.name(urlMarkText(plain, length - RESPELT));
}

/**
 * What a URL given to `invalidate()` stands for. It may be absolute, and may end in `*`.
 * `ignoredAt` gives the `ignoreQuery` of each target at a path, and nothing if none is known.
 */
export function urlPatterns(
  given: string,
  ignoredAt: (path: string) => (RegExp | undefined)[],
): UrlPattern[] {
  const isPrefix = given.endsWith('*');
  const text = isPrefix ? given.slice(0, -1) : given;
  const { pathname, search } = new URL(text.startsWith('/') ? `http://host${text}` : text || 'x:/');
  const path = canonicalUrl(pathname);
  const hasQuery = isPrefix ? text.includes('?') : search !== '';
  const ignored = hasQuery ? ignoredAt(pathname) : [];

  const whole = isPrefix ? [] : [canonicalUrl(pathname + search)];
  for (const keys of ignored)
    if (keys) whole.push(isPrefix ? path : canonicalUrl(pathname + search, keys));
  // Query keys come in any order, so a prefix that reaches into the query covers every query.
  const prefixes = isPrefix ? commonSpellings(hasQuery ? `${path}?` : path) : [];
  return [
    ...[...new Set(whole.flatMap(commonSpellings))].map((url) => ({ url, length: 0 })),
    ...prefixes.map((url) => ({ url, length: Math.min(url.length, LONGEST_PREFIX) })),
    ...(hasQuery && ignored.length === 0 ? [{ url: path, length: ANY_QUERY }] : []),
  ];
}

/** Names tokens and URLs under every secret. */
export function invalidationOf(
  keyring: Keyring,
  tokens: readonly string[],
  urls: readonly UrlPattern[] = [],
): Invalidation {
  const marks = new Map<string, number>();
  for (const { url, length } of urls) {
    marks.set(urlMarkText(url, length), length);
    // No entry has this mark. It makes the store ask for that length.
    if (length !== ANY_QUERY) marks.set(`respelt ${length}`, RESPELT + length);
  }
  return {
    all: false,
    tokens: keyring.secrets.flatMap((secret) => tokens.map((token) => secret.name(token))),
    urlMarks: keyring.secrets.flatMap((secret) =>
      Array.from(marks, ([text, length]) => ({ name: secret.name(text), length })),
    ),
  };
}

export const EVERYTHING: Invalidation = { all: true, tokens: [], urlMarks: [] };

import type { Invalidation } from '../backends/store.js';
import type { Keyring } from './keyring.js';
import { Memo } from '../config/memo.js';
import { anySpelling, canonicalUrl, routeShape } from '../http/url.js';

/** A longer prefix is cut, which drops more entries and keeps the number of lengths small. */
export const LONGEST_PREFIX = 128;

/** The most tags that an entry takes on once its handler has begun. */
export const MAX_LATE_TAGS = 5000;

export const tagToken = (tag: string): string => `tag ${tag}`;

const routeTokens = new Memo<string>(10_000);

export const routeToken = (route: string): string =>
  routeTokens.get(route, () => `route ${routeShape(route)}`);

/** Express ignores case and a trailing slash, so an invalidation does too. */
export function urlMarkText(url: string, length: number): string {
  const text = (length > 0 ? url : anySpelling(url)).toLowerCase();
  if (length > 0) return `prefix ${length} ${text.slice(0, length)}`;
  return `url ${text.replace(/(?<=.)\/(?=\?|$)/, '')}`;
}

export function parseUrlPattern(pattern: string): { url: string; length: number } {
  const isPrefix = pattern.endsWith('*');
  const text = isPrefix ? pattern.slice(0, -1) : pattern;
  const { pathname, search } = new URL(text.startsWith('/') ? `http://host${text}` : text || 'x:/');
  if (!isPrefix) return { url: canonicalUrl(pathname + search), length: 0 };
  // Query keys come in any order, so a prefix that reaches into the query covers every query.
  const url = canonicalUrl(pathname) + (text.includes('?') ? '?' : '');
  return { url, length: Math.min(url.length, LONGEST_PREFIX) };
}

/** Names tokens and URLs under every secret. A URL may be absolute, and may end in `*`. */
export function invalidationOf(
  keyring: Keyring,
  tokens: readonly string[],
  urls: readonly string[] = [],
): Invalidation {
  const patterns = urls.map(parseUrlPattern);
  return {
    all: false,
    tokens: keyring.secrets.flatMap((secret) => tokens.map((token) => secret.name(token))),
    urlMarks: keyring.secrets.flatMap((secret) =>
      patterns.map(({ url, length }) => ({ name: secret.name(urlMarkText(url, length)), length })),
    ),
  };
}

export const EVERYTHING: Invalidation = { all: true, tokens: [], urlMarks: [] };

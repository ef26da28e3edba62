import { toText } from '../strategies/values.js';

const MAX_LENGTH = 8192;
const HEADER_VALUE = /^[\t\x20-\x7e\x80-\xff]*$/;
/** Printable ASCII but the semicolon: what browsers send back, which is wider than RFC 6265. */
const COOKIE_VALUE = /^[\x20-\x3a\x3c-\x7e]*$/;

/** A value as it is sent in a request, or nothing if it cannot stand there safely. */
export function encodeValue(
  into: 'params' | 'query' | 'headers' | 'cookies',
  value: unknown,
  wildcard = false,
): string | undefined {
  const text = toText(value);
  if (text === undefined || text.length > MAX_LENGTH || /\p{Surrogate}/u.test(text)) return;
  if (into === 'headers') return HEADER_VALUE.test(text) ? text.trim() : undefined;
  if (into === 'cookies') return COOKIE_VALUE.test(text) ? text.trim() : undefined;
  if (into === 'query') return encodeURIComponent(text);
  const segments = wildcard ? text.split('/') : [text];
  if (segments.some((segment) => /^\.{0,2}$/.test(segment))) return undefined;
  return segments.map(encodeURIComponent).join('/');
}

/** The path and query of `text`, resolved against `base`, if both have the same origin. */
export function sameOriginUrl(text: string, base: string): string | undefined {
  if (typeof text !== 'string' || text.length > MAX_LENGTH || /^\s*(#|$)/.test(text)) return;
  if (!URL.canParse(text, base)) return undefined;
  const [url, home] = [new URL(text, base), new URL(base)];
  if (url.protocol !== home.protocol || url.host !== home.host) return undefined;
  // A path that starts with two slashes names another host to whatever parses it next.
  if (url.username || url.password || url.pathname.startsWith('//')) return undefined;
  return url.pathname + url.search;
}

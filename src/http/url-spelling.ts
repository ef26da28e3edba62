// Invalidation must reach every spelling of a URL that a route may read alike. It may reach more.
import { canonicalUrl, pathOf } from './url.js';

const MAY_DIFFER = /[^\w.~/?&=-]|\/\/|=(&|$)/;
const BARE_IN_PATH = /[\w.~!$&'()*+,;=:@/-]/;
const LONE_PERCENT = /%(?![\da-f]{2})/gi;

const decodeAscii = (path: string, which: RegExp) =>
  path.replace(/%[0-7][\da-f]/gi, (escape) => {
    const character = decodeURIComponent(escape);
    return which.test(character) ? character : escape;
  });

const escaped = (path: string) =>
  path.replace(LONE_PERCENT, '%25').replace(/[^\w.~!$&'()*+,;=:@/%-]+/g, (text) =>
    // By way of bytes, since a lone surrogate cannot be encoded.
    encodeURIComponent(Buffer.from(text).toString()),
  );

/** The one spelling that stands for a canonical URL and all that are like it. */
export function plainSpelling(url: string): string {
  if (!MAY_DIFFER.test(url)) return url;
  const path = pathOf(url);
  // A wildcard reads an escaped slash as a bare one, and a URL parser turns a backslash into one.
  const plain = decodeAscii(escaped(path), BARE_IN_PATH).replace(/(\/|%5C)+/gi, '/');
  const query = url
    .slice(path.length)
    .replace(LONE_PERCENT, '%25')
    .replace(/([?&][^=&]+)=(?=&|$)/g, '$1');
  return query === '?' ? `${plain}?` : canonicalUrl(plain + query);
}

/** The URL itself, its plain spelling, and how `encodeURIComponent` and browsers write it. */
export function commonSpellings(url: string): string[] {
  const path = pathOf(url);
  const encoded = decodeAscii(escaped(path), /[\w.~-]/);
  const paths = [path, encoded, decodeAscii(encoded, /[[\]|^]/), decodeAscii(encoded, /[[\]]/)];
  return [...new Set([...paths.map((one) => one + url.slice(path.length)), plainSpelling(url)])];
}

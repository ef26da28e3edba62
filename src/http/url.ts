/** The path of a request target, without its query. */
export function pathOf(url: string): string {
  const mark = url.indexOf('?');
  return mark < 0 ? url : url.slice(0, mark);
}

// Clients differ on whether they escape these in a path; a route parameter reads the same.
const OPTIONAL_ESCAPE = /^%(21|24|26|27|28|29|2A|2B|2C|3A|3B|3D|40)$/;

function canonicalPath(path: string): string {
  if (!path.includes('%')) return path;
  return path.replace(/%[\da-f]{2}/gi, (escape) => {
    const upper = escape.toUpperCase();
    return OPTIONAL_ESCAPE.test(upper) ? decodeURIComponent(upper) : upper;
  });
}

/** Some parsers split at a bare comma or semicolon, and not at an escaped one. */
function canonicalText(text: string): string {
  if (/^[\w.~-]*$/.test(text)) return text;
  const respell = (piece: string) => encodeURIComponent(decodeURIComponent(piece));
  try {
    return text.replaceAll('+', ' ').replace(/[^,;]+/g, respell);
  } catch {
    return text;
  }
}

/** Parsers stop after this many, so past it the order decides what they see. */
const MAX_PAIRS = 1000;

function pairsOf(url: string): [key: string, pair: string][] {
  const mark = url.indexOf('?');
  if (mark < 0) return [];
  const pairs: [string, string][] = [];
  for (const pair of url.slice(mark + 1).split('&')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    const key = canonicalText(equals < 0 ? pair : pair.slice(0, equals));
    const value = pair.slice(equals + 1);
    // qs ends a key at the first "]=", wherever that is.
    const spelt = /(\]|%5D)=/i.test(value) ? value : canonicalText(value);
    // `a`, `a[]`, `a[b]` and `a.b` fill one list or object, in which their order shows.
    const root = /[%.]/.test(key) ? key.replace(/^%5B|(%5[BD]|\.).*/g, '') : key;
    pairs.push([root, equals < 0 ? key : `${key}=${spelt}`]);
  }
  return pairs;
}

/** The canonical `[key, key=value]` of each query pair, sorted by top-level key. */
export function queryPairs(url: string): [key: string, pair: string][] {
  const pairs = pairsOf(url);
  if (url.length > MAX_PAIRS && url.split('&').length > MAX_PAIRS) return pairs;
  return pairs.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
}

/** The top-level keys of the query, in the order that `canonicalUrl` does not keep. */
export const queryOrder = (url: string): string =>
  [...new Set(pairsOf(url).map(([key]) => key))].join('&');

/** One spelling for all the ways to write a URL that a handler cannot tell apart. */
export function canonicalUrl(url: string, ignored?: RegExp): string {
  let canonical = canonicalPath(pathOf(url));
  let separator = '?';
  for (const [key, pair] of queryPairs(url)) {
    if (ignored && (ignored.test(key) || ignored.test(pair.replace(/=.*/s, '')))) continue;
    canonical += separator + pair;
    separator = '&';
  }
  return canonical;
}

/** For invalidation, which must reach all the canonical URLs that a person would call the same. */
export function anySpelling(canonical: string): string {
  const mark = canonical.indexOf('?');
  if (mark < 0) return canonical;
  const keyOf = (pair: string) => pair.replace(/(=|%5B\d*%5D).*/s, '');
  const pairs = canonical
    .slice(mark + 1)
    .replace(/[,;]/g, encodeURIComponent)
    .split('&');
  pairs.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : keyOf(a) > keyOf(b) ? 1 : 0));
  return canonical.slice(0, mark + 1) + pairs.join('&');
}

/** A route pattern without its parameters' names, as Express would match it. */
export const routeShape = (pattern: string): string =>
  pattern
    .replace(/([:*])\w+/g, '$1')
    .replace(/(?<=.)\/$/, '')
    .toLowerCase();

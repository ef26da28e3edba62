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

function canonicalText(text: string): string {
  if (/^[\w.~-]*$/.test(text)) return text;
  try {
    return encodeURIComponent(decodeURIComponent(text.replaceAll('+', ' ')));
  } catch {
    return text;
  }
}

/** The canonical `[key, key=value]` of each query pair, in an order that does not depend on keys'. */
export function queryPairs(url: string): [key: string, pair: string][] {
  const mark = url.indexOf('?');
  if (mark < 0) return [];
  const pairs: [string, string][] = [];
  for (const pair of url.slice(mark + 1).split('&')) {
    if (pair === '') continue;
    const equals = pair.indexOf('=');
    const key = canonicalText(equals < 0 ? pair : pair.slice(0, equals));
    const text = equals < 0 ? key : `${key}=${canonicalText(pair.slice(equals + 1))}`;
    // `a`, `a[]` and `a[0]` fill one list, so they sort as one key and keep their order.
    pairs.push([key.includes('%5B') ? key.replace(/%5B\d*%5D.*/, '') : key, text]);
  }
  return pairs.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
}

/** One spelling for all the ways to write a URL that a handler cannot tell apart. */
export function canonicalUrl(url: string, ignored?: RegExp): string {
  let canonical = canonicalPath(pathOf(url));
  let separator = '?';
  for (const [key, pair] of queryPairs(url)) {
    if (ignored?.test(key)) continue;
    canonical += separator + pair;
    separator = '&';
  }
  return canonical;
}

/** A route pattern without its parameters' names, as Express would match it. */
export const routeShape = (pattern: string): string =>
  pattern
    .replace(/([:*])\w+/g, '$1')
    .replace(/(?<=.)\/$/, '')
    .toLowerCase();

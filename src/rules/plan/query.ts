// A handler that lists `req.query` sees the order of its keys, so a prefetch must have the client's.
import { unescape } from 'node:querystring';

const decode = (text: string) => unescape(text.replaceAll('+', ' '));

function halves(pair: string): [key: string, value: string] {
  const equals = pair.indexOf('=');
  return equals < 0 ? [pair, ''] : [pair.slice(0, equals), pair.slice(equals + 1)];
}

export const keyOf = (pair: string): string => decode(halves(pair)[0]);

function respell(pair: string, sent: string): string {
  const [[, value], [key, model]] = [halves(pair), halves(sent)];
  if (decode(value) === decode(model)) return sent;
  // Parsers that split at these tell them from their escapes.
  const bare = (escape: string) => (model.includes(decode(escape)) ? decode(escape) : escape);
  return `${key}=${value.replace(/%2C|%3B/gi, bare)}`;
}

/** `url`, with its query in the order and spelling of `search`. Keys that `search` lacks come last. */
export function spelledLike(url: string, search: string): string {
  const mark = url.indexOf('?');
  if (mark < 0 || search === '') return url;
  const pairs = url.slice(mark + 1).split('&');
  const left = new Map<string, number[]>();
  for (const [index, pair] of pairs.entries()) {
    const key = keyOf(pair);
    if (!left.get(key)?.push(index)) left.set(key, [index]);
  }
  const sent = search.split('&').filter(Boolean);
  const lastOf = new Map(sent.map((pair, at) => [keyOf(pair), at]));
  const placed = new Map<number, string>();
  for (const [at, model] of sent.entries()) {
    const key = keyOf(model);
    for (const index of left.get(key)?.splice(0, lastOf.get(key) === at ? Infinity : 1) ?? []) {
      placed.set(index, respell(pairs[index] ?? '', model));
    }
  }
  const rest = pairs.filter((_, index) => !placed.has(index));
  return url.slice(0, mark + 1) + [...placed.values(), ...rest].join('&');
}

import { parseJson } from '../../rules/json.js';
import { holdsSecret, isSecretName } from './secrets.js';

/** What a response offers to the next request, by JSONPath: ids, slugs, cursors and links. */
export type Values = Record<string, string>;

export const MAX_BODY = 256 * 1024;
const MAX_VALUES = 64;
const MAX_NODES = 2000;
const MAX_DEPTH = 6;
/** Of a list, these first items and the last are read. */
const MAX_ITEMS = 5;

const PLAIN_KEY = /^[A-Za-z_][\w-]{0,63}$/;
const WORD = /^[\w.~:+/=|%-]{1,256}$/;
const LINK = /^(https?:\/\/[^\s/@]+)?\/\S{0,511}$/;
const NAMES_AN_ID = /(id|ids|slug|cursor|token|next|href|url|sku|ref|number)(\[-?\d\])?$/i;

function textOf(value: unknown): string | undefined {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? String(value) : undefined;
  if (typeof value !== 'string' || !(WORD.test(value) || LINK.test(value))) return undefined;
  return holdsSecret(value) ? undefined : value;
}

function* childrenOf(node: object, path: string): Generator<[string, unknown]> {
  if (Array.isArray(node)) {
    for (const [index, item] of node.slice(0, MAX_ITEMS).entries()) {
      yield [`${path}[${index}]`, item];
    }
    if (node.length > 0) yield [`${path}[-1]`, node.at(-1)];
    return;
  }
  for (const [key, child] of Object.entries(node)) {
    if (PLAIN_KEY.test(key) && !isSecretName(key)) yield [`${path}.${key}`, child];
  }
}

/** Nothing for what is not JSON or is over 256 kB. Names like `id` go first, then shallow paths. */
export function valuesOf(json: string | Buffer): Values {
  if (json.length > MAX_BODY) return {};
  let root: unknown;
  try {
    root = parseJson(json.toString().replace(/^\uFEFF/, ''));
  } catch {
    return {};
  }
  const ids: [string, string][] = [];
  const others: [string, string][] = [];
  const queue: [path: string, node: unknown, depth: number][] = [['$', root, 0]];
  for (const [path, node, depth] of queue) {
    const text = textOf(node);
    if (text !== undefined) (NAMES_AN_ID.test(path) ? ids : others).push([path, text]);
    if (typeof node !== 'object' || node === null || depth === MAX_DEPTH) continue;
    for (const [place, child] of childrenOf(node, path)) {
      if (queue.length === MAX_NODES) break;
      queue.push([place, child, depth + 1]);
    }
  }
  return Object.fromEntries([...ids, ...others].slice(0, MAX_VALUES));
}

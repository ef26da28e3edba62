import type { Path } from '../../config/json-path/path.js';
import { canonicalJson, ExactNumber, isJsonObject } from '../../http/exact-json.js';

const MAX_PATHS = 20;
/** What lies deeper is compared as a whole. */
const MAX_DEPTH = 24;
/** An object with more keys is taken for a dictionary, whose keys are data. */
const MAX_FIELDS = 100;

/** A key can be a value, such as an address, or an id with digits or random capitals. */
function isFieldName(key: string): boolean {
  if (!/^[a-z_$][\w$]{0,39}$/i.test(key) || /(\d\D*){3}/.test(key)) return false;
  const isLongAndMixed = key.length >= 12 && /[a-z]/.test(key);
  return !isLongAndMixed || 3 * key.replace(/[^A-Z\d]/g, '').length < key.length;
}

/** The keys that the paths select, by the object or list that has them. */
function keysSelected(paths: readonly Path[], roots: unknown[]): Map<object, Set<string>> {
  const keys = new Map<object, Set<string>>();
  for (const [parent, key] of roots.flatMap((root) => paths.flatMap((path) => path.locate(root)))) {
    keys.set(parent, (keys.get(parent) ?? new Set<string>()).add(String(key)));
  }
  return keys;
}

const member = (object: Record<string, unknown>, key: string) =>
  Object.hasOwn(object, key) ? object[key] : undefined;

function isSameWhole(a: unknown, b: unknown): boolean {
  if (a instanceof ExactNumber && b instanceof ExactNumber) return a.text === b.text;
  if (typeof a !== 'object' || typeof b !== 'object') return false;
  return canonicalJson(a) === canonicalJson(b);
}

/** Where two JSON values differ. Every index is written `[*]`, and a key that may be data `.*`. */
export function jsonDifferences(
  stored: unknown,
  live: unknown,
  ignored: readonly Path[],
): string[] {
  const found = new Set<string>();
  const selected = keysSelected(ignored, [stored, live]);
  const isIgnored = (a: object, b: object, key: string) =>
    [a, b].some((parent) => selected.get(parent)?.has(key));
  function walk(a: unknown, b: unknown, path: string, depth: number) {
    if (a === b || found.size >= MAX_PATHS) return;
    const opens = depth < MAX_DEPTH;
    if (opens && Array.isArray(a) && Array.isArray(b)) {
      if (a.length !== b.length) found.add(path);
      for (let index = 0; index < Math.min(a.length, b.length); index++)
        if (!isIgnored(a, b, String(index))) walk(a[index], b[index], `${path}[*]`, depth + 1);
    } else if (opens && isJsonObject(a) && isJsonObject(b)) {
      const keys = new Set([...Object.keys(a), ...Object.keys(b)]);
      for (const key of keys) {
        const [one, other] = [member(a, key), member(b, key)];
        if (one === other || isIgnored(a, b, key)) continue;
        const shown = keys.size <= MAX_FIELDS && isFieldName(key) ? key : '*';
        walk(one, other, `${path}.${shown}`, depth + 1);
      }
    } else if (!isSameWhole(a, b)) found.add(path);
  }
  walk(stored, live, '$', 0);
  return [...found];
}

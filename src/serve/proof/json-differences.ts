import type { PathStep } from '../../config/ignored-differences.js';
import { canonicalJson, ExactNumber, isJsonObject } from '../../http/exact-json.js';

const MAX_PATHS = 20;
/** What lies deeper is compared as a whole. */
const MAX_DEPTH = 24;
/** An object with more keys is taken for a dictionary, whose keys are data. */
const MAX_FIELDS = 100;

type Pattern = readonly PathStep[];

/** A key can be a value, such as an address, or an id with digits or random capitals. */
function isFieldName(key: string): boolean {
  if (!/^[a-z_$][\w$]{0,39}$/i.test(key) || /(\d\D*){3}/.test(key)) return false;
  const isLongAndMixed = key.length >= 12 && /[a-z]/.test(key);
  return !isLongAndMixed || 3 * key.replace(/[^A-Z\d]/g, '').length < key.length;
}

/** What is left of each pattern below `key`. */
function descend(patterns: readonly Pattern[], key: string): readonly Pattern[] {
  if (patterns.length === 0) return patterns;
  return patterns.flatMap((pattern) => {
    const [step, ...rest] = pattern;
    const matches = step !== undefined && (step.key === undefined || step.key === key);
    return [...(matches ? [rest] : []), ...(step?.deep ? [pattern] : [])];
  });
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
  ignored: readonly Pattern[],
): string[] {
  const found = new Set<string>();
  function walk(a: unknown, b: unknown, path: string, patterns: readonly Pattern[], depth: number) {
    if (a === b || found.size >= MAX_PATHS || patterns.some(({ length }) => length === 0)) return;
    const opens = depth < MAX_DEPTH;
    if (opens && Array.isArray(a) && Array.isArray(b)) {
      if (a.length !== b.length) found.add(path);
      for (let index = 0; index < Math.min(a.length, b.length); index++)
        walk(a[index], b[index], `${path}[*]`, descend(patterns, String(index)), depth + 1);
    } else if (opens && isJsonObject(a) && isJsonObject(b)) {
      const keys = new Set([...Object.keys(a), ...Object.keys(b)]);
      for (const key of keys) {
        const [one, other] = [member(a, key), member(b, key)];
        if (one === other) continue;
        const shown = keys.size <= MAX_FIELDS && isFieldName(key) ? key : '*';
        walk(one, other, `${path}.${shown}`, descend(patterns, key), depth + 1);
      }
    } else if (!isSameWhole(a, b)) found.add(path);
  }
  walk(stored, live, '$', ignored, 0);
  return [...found];
}

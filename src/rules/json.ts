import { replaceLongNumbers } from '../http/exact-json.js';

/**
 * True if the value's JSON is certain to be longer than `limit`. It stops there: the matches of
 * `$..*` hold each other, so their JSON can be thousands of times as long as the body was.
 */
export function isLongerThan(limit: number, root: unknown): boolean {
  const stack = [root];
  let length = 0;
  while (stack.length > 0 && length <= limit) {
    const value = stack.pop();
    length += typeof value === 'string' ? value.length + 2 : 1;
    if (typeof value !== 'object' || value === null) continue;
    if (typeof Reflect.get(value, 'toJSON') === 'function') continue;
    if (Array.isArray(value)) {
      length += value.length;
      if (length <= limit) for (const item of value) stack.push(item);
      continue;
    }
    for (const [key, member] of Object.entries(value)) {
      if (member === undefined || typeof member === 'function') continue;
      length += key.length + 4;
      stack.push(member);
    }
  }
  return length > limit;
}

/** Looks only into lists and plain objects. */
export function isDeeperThan(limit: number, value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Reflect.getPrototypeOf(value);
  if (!Array.isArray(value) && prototype && Reflect.getPrototypeOf(prototype)) return false;
  return limit === 0 || Object.values(value).some((member) => isDeeperThan(limit - 1, member));
}

/** As `JSON.parse`, but an integer beyond 2^53 becomes the text of its digits. */
export function parseJson(text: string, longIntegers?: Set<string>): unknown {
  const quoteInteger = (number: string) => {
    if (!/^-?[0-9]+$/.test(number)) return number;
    longIntegers?.add(number);
    return `"${number}"`;
  };
  return JSON.parse(replaceLongNumbers(text, quoteInteger));
}

/** As `JSON.stringify`, but a bigint becomes the text of its digits. */
export function serialize(value: unknown): string | undefined {
  try {
    return JSON.stringify(value);
  } catch {
    return JSON.stringify(value, (_key, item: unknown) =>
      typeof item === 'bigint' ? String(item) : item,
    );
  }
}

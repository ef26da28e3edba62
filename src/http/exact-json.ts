// JSON whose numbers keep all their digits, such as ids beyond 2^53.
import { randomUUID } from 'node:crypto';

// The closing quote is optional so that an unterminated string is scanned once, not once a quote.
const STRING_OR_NUMBER = /"[^"\\]*(?:\\[^][^"\\]*)*"?|-?\d[\d.eE+-]*/g;
/** Written out, because V8 then skips ahead by several characters at a time. */
const MAY_LOSE_DIGITS = new RegExp(`${'[0-9.]'.repeat(16)}|[0-9][eE][+-]?[0-9]{3}`);
const VALID_NUMBER = /^-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?$/;

export class ExactNumber {
  constructor(readonly text: string) {}
}

const losesDigits = (token: string) =>
  MAY_LOSE_DIGITS.test(token) &&
  VALID_NUMBER.test(token) &&
  !(Number.isSafeInteger(Number(token)) && /^-?\d+$/.test(token));

export const isJsonObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' &&
  value !== null &&
  !Array.isArray(value) &&
  !(value instanceof ExactNumber);

/** Gives `replace` each number that a double could not hold, as it is written. */
export function replaceLongNumbers(text: string, replace: (number: string) => string): string {
  if (!MAY_LOSE_DIGITS.test(text)) return text;
  return text.replace(STRING_OR_NUMBER, (token) => (losesDigits(token) ? replace(token) : token));
}

/** As `JSON.parse`, with an `ExactNumber` for each number that a double could not hold. */
export function parseExact(text: string): unknown {
  let mark: string | undefined;
  const marked = replaceLongNumbers(text, (number) => `"${(mark ??= randomUUID())}${number}"`);
  if (mark === undefined) return JSON.parse(text);
  const prefix = mark;
  return JSON.parse(marked, (_key, value: unknown) =>
    typeof value === 'string' && value.startsWith(prefix)
      ? new ExactNumber(value.slice(prefix.length))
      : value,
  );
}

function write(value: unknown, canonical: boolean): string {
  if (value instanceof ExactNumber) return value.text;
  if (typeof value === 'bigint') return String(value);
  if (Array.isArray(value)) return `[${value.map((item) => write(item, canonical)).join(',')}]`;
  if (!isJsonObject(value) || typeof value.toJSON === 'function')
    return JSON.stringify(value) ?? 'null';
  const keys = Object.keys(value).filter((key) => value[key] !== undefined);
  if (canonical) keys.sort();
  const members = keys.map((key) => `${JSON.stringify(key)}:${write(value[key], canonical)}`);
  return `{${members.join(',')}}`;
}

export const stringifyExact = (value: unknown): string => write(value, false);

/** The same text in whatever order the members stand. No key may use it: apps read that order. */
export const canonicalJson = (value: unknown): string => write(value, true);

/** Sets a member by its path, and makes the objects and lists on the way. A number is an index. */
export function setPath(
  root: object,
  [key = '', ...rest]: readonly string[],
  value: unknown,
): void {
  const define = (member: unknown) =>
    Object.defineProperty(root, key, {
      value: member,
      writable: true,
      enumerable: true,
      configurable: true,
    });
  if (Array.isArray(root) && !/^\d{1,3}$/.test(key))
    throw new TypeError(`"${key}" is no index of a list`);
  if (rest.length === 0) return void define(value);
  const held: unknown = Object.hasOwn(root, key) ? Reflect.get(root, key) : undefined;
  const inner =
    isJsonObject(held) || Array.isArray(held) ? held : /^\d{1,3}$/.test(rest[0] ?? '') ? [] : {};
  define(inner);
  setPath(inner, rest, value);
}

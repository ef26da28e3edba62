import { parseSetCookie as parseCookies } from 'set-cookie-parser';
import { z } from 'zod';
import { defineStrategy } from './define.js';
import * as is from './options.js';
import { cookieValue, isMissing, toList, toNumber, toText } from './values.js';

const onEach = (input: unknown, change: (value: unknown) => unknown) =>
  Array.isArray(input) ? input.map(change) : change(input);

const onList = (input: unknown, change: (list: unknown[]) => unknown[]) =>
  isMissing(input) ? undefined : change(toList(input));

function add(value: unknown, by: number): number | string | undefined {
  const number = toNumber(value);
  if (number === undefined) return undefined;
  if (typeof number === 'number' || !Number.isInteger(by)) return Number(number) + by;
  const sum = number + BigInt(by);
  return Number.isSafeInteger(Number(sum)) ? Number(sum) : String(sum);
}

export const increment = defineStrategy({
  options: z.object({ by: is.amount.default(1), default: is.amount.default(1) }),
  run: ({ input, options }) =>
    onEach(isMissing(input) || input === '' ? options.default : input, (value) =>
      add(value, options.by),
    ),
});

export const affix = defineStrategy({
  options: z.object({ prefix: is.text.default(''), suffix: is.text.default('') }),
  run: ({ input, options }) =>
    onEach(input, (value) => {
      const text = toText(value);
      if (text === undefined) return value;
      return text === '' ? undefined : options.prefix + text + options.suffix;
    }),
});

export const parseSetCookie = defineStrategy({
  options: z.object({ name: is.token('cookie') }),
  run({ input, options, into }) {
    const lines = toList(input).filter((line) => typeof line === 'string');
    const cookie = parseCookies(lines, { decodeValues: false }).findLast(
      ({ name }) => name.trim() === options.name,
    );
    if (!cookie?.value) return undefined;
    // Max-Age wins over Expires (RFC 6265, section 5.3).
    const lifetime = cookie.maxAge ?? Number(cookie.expires ?? Infinity) - Date.now();
    return lifetime <= 0 ? undefined : cookieValue(cookie.value.trim(), into);
  },
});

/** Numbers by size, then text by code unit; what has no order stays last in either direction. */
function sorted(list: unknown[], direction: number): unknown[] {
  const keyed = list.map((value) => ({ value, key: toNumber(value) ?? toText(value) }));
  keyed.sort(({ key: a }, { key: b }) => {
    if (a === undefined || b === undefined)
      return Number(a === undefined) - Number(b === undefined);
    const byKind = Number(typeof a === 'string') - Number(typeof b === 'string');
    return direction * (byKind || Number(a > b) - Number(a < b));
  });
  return keyed.map(({ value }) => value);
}

export const sort = defineStrategy({
  options: z.object({ order: is.order.default('asc') }),
  run: ({ input, options }) =>
    onList(input, (list) => sorted(list, options.order === 'asc' ? 1 : -1)),
});

export const limit = defineStrategy({
  options: z.object({ count: is.count }),
  run: ({ input, options }) => onList(input, (list) => list.slice(0, options.count)),
});

export const unique = defineStrategy({
  run: ({ input }) =>
    onList(input, (list) => [
      ...new Map(list.map((value) => [toText(value) ?? value, value])).values(),
    ]),
});

/** At the end of a query value's chain, this makes one request of each item. */
export const each = defineStrategy({ run: ({ input }) => onList(input, (list) => list) });

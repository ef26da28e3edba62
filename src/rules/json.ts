// The closing quote is optional so that an unterminated string is scanned once, not once a quote.
const STRING_OR_NUMBER = /"[^"\\]*(?:\\[^][^"\\]*)*"?|-?\d[\d.eE+-]*/g;
/** Written out, because V8 then skips ahead by several characters at a time. */
const LONG_NUMBER = new RegExp('[0-9]'.repeat(16));

const quoteIfLong = (token: string) =>
  token.length > 15 && /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token))
    ? `"${token}"`
    : token;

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

/** As `JSON.parse`, but an integer beyond 2^53 becomes the text of its digits. */
export function parseJson(text: string): unknown {
  const mayLoseDigits = LONG_NUMBER.test(text);
  return JSON.parse(mayLoseDigits ? text.replace(STRING_OR_NUMBER, quoteIfLong) : text);
}

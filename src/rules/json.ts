// The closing quote is optional so that an unterminated string is scanned once, not once a quote.
const STRING_OR_NUMBER = /"[^"\\]*(?:\\[^][^"\\]*)*"?|-?\d[\d.eE+-]*/g;
/** Written out, because V8 then skips ahead by several characters at a time. */
const LONG_NUMBER = new RegExp('[0-9]'.repeat(16));

const quoteIfLong = (token: string) =>
  token.length > 15 && /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token))
    ? `"${token}"`
    : token;

/** As `JSON.parse`, but an integer beyond 2^53 becomes the text of its digits. */
export function parseJson(text: string): unknown {
  const mayLoseDigits = LONG_NUMBER.test(text);
  return JSON.parse(mayLoseDigits ? text.replace(STRING_OR_NUMBER, quoteIfLong) : text);
}

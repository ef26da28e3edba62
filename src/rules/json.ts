// The closing quote is optional so that an unterminated string is scanned once, not once a quote.
const STRING_OR_NUMBER = /"[^"\\]*(?:\\[^][^"\\]*)*"?|-?\d[\d.eE+-]*/g;

const quoteIfLong = (token: string) =>
  token.length > 15 && /^-?[1-9]\d*$/.test(token) && !Number.isSafeInteger(Number(token))
    ? `"${token}"`
    : token;

/** As `JSON.parse`, but an integer beyond 2^53 becomes the text of its digits. */
export function parseJson(text: string): unknown {
  const mayLoseDigits = /(?:^|[\s:,[-])\d{16}/.test(text);
  return JSON.parse(mayLoseDigits ? text.replace(STRING_OR_NUMBER, quoteIfLong) : text);
}

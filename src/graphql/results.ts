// GraphQL over HTTP: the results in a response's body.

const STREAM = /^\s*(--|:|(event|data|id|retry):)/;
/** Servers write each result of a stream on one line. */
const PAYLOAD = /^(?:data: ?)?([{[][^\n]*)\n/gm;

/** Whether a body begins as `multipart/mixed` or `text/event-stream` does. */
export const isResultStream = (text: string): boolean => STREAM.test(text);

/** The JSON texts that a stream has brought so far. */
export const payloadsOf = (text: string): string[] =>
  Array.from(text.matchAll(PAYLOAD), ([, payload = '']) => payload);

/** With `@defer` or `@stream`, the fields of one object may come in several results. */
export const isIncremental = (result: unknown): boolean =>
  (Object(result) as { hasNext?: unknown }).hasNext === true;

/** Apollo Server alone ends its JSON with a newline. */
export const isFromApollo = (body: Buffer): boolean => body.at(-1) === 0x0a;

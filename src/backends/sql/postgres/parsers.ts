const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === 't',
  17: (text) => (text.startsWith('\\x') ? Buffer.from(text.slice(2), 'hex') : unescapeBytes(text)),
  21: Number,
  23: Number,
  114: JSON.parse,
  701: Number,
  3802: JSON.parse,
};

/** For a server with `bytea_output = escape`. */
const unescapeBytes = (text: string) =>
  Buffer.from(
    text.replace(/\\(\\|\d{3})/g, (_, code: string) =>
      code === '\\' ? code : String.fromCharCode(parseInt(code, 8)),
    ),
    'latin1',
  );

/** Goes with each query: apps replace pg's own parsers, for the process or for a connection. */
export const types = {
  getTypeParser: (oid: number) => PARSERS[oid] ?? String,
};

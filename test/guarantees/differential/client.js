import { brotliDecompressSync, gunzipSync } from 'node:zlib';

/** The cache's own headers, times, and framing. */
const IGNORED = new Set([
  ...['cache-status', 'age', 'date', 'x-ratelimit-reset', 'retry-after'],
  ...['connection', 'keep-alive', 'content-length', 'transfer-encoding', 'content-encoding'],
]);
const DECODERS = { gzip: gunzipSync, br: brotliDecompressSync };

/** A body in an encoding that the request did not offer is left as it is, and so differs. */
function textOf({ bytes, headers }, offered) {
  const encoding = headers['content-encoding'];
  const decodes = encoding && encoding === offered && bytes.length > 0;
  try {
    return (decodes ? DECODERS[encoding](bytes) : bytes).toString();
  } catch {
    // @fastify/compress leaves its header on the error that replaces a failed stream.
    return `not ${encoding}: ${bytes}`;
  }
}

/** The parts of a response that must be the same with and without the engine, as one flat record. */
function comparable(response, offered) {
  const record = { status: response.status, body: textOf(response, offered) };
  for (const [name, value] of Object.entries(response.headers)) {
    if (!IGNORED.has(name)) record[name] = String(value).replace(/(connect\.sid=)[^;]+/g, '$1…');
  }
  // A 304 that is made from a whole response has that response's Vary, as RFC 9110 asks.
  if (record.status === 304)
    record.vary = record.vary?.replace(/(, )?Accept-Encoding/, '') || undefined;
  return record;
}

/** One device at one site. It keeps its session cookie, and the ETags that it was given. */
export class Client {
  #session;
  #etags = new Map();

  constructor(name, site) {
    this.name = name;
    this.site = site;
  }

  async send({ method, url, headers: planned, body, revalidates }) {
    const all = {
      ...planned,
      authorization: this.name === 'guest' ? undefined : `Bearer ${this.name}`,
      cookie: [planned.cookie, this.#session].filter(Boolean).join('; ') || undefined,
      'if-none-match': revalidates ? this.#etags.get(url) : undefined,
    };
    const headers = Object.entries(all).filter(([, value]) => value !== undefined);
    let response;
    try {
      response = await this.site.send(method, url, Object.fromEntries(headers), body);
    } catch (error) {
      // How much arrives before a connection is cut is a matter of timing.
      if (error.code === 'ECONNRESET') return { record: { status: 'cut off' } };
      throw error;
    }
    if (response.cookie) this.#session = response.cookie;
    if (response.headers.etag) this.#etags.set(url, response.headers.etag);
    return { outcome: response.outcome, record: comparable(response, all['accept-encoding']) };
  }
}

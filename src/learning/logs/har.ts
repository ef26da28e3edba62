import { z } from 'zod';
import { MAX_REQUEST_BODY } from '../../http/request-body.js';
import { credentialIn, isPrefetch, type Logged, type Sink } from './request.js';
import { timeOf } from './time.js';

const MAX_ENTRY = 32 * 1024 * 1024;
/** The default `maxSize`: no rule can read a larger body. */
const MAX_BODY = 1024 * 1024;

export const isHar = (head: string): boolean =>
  /^\s*\{[^{]*"log"\s*:\s*\{\s*"(version|creator|browser|pages|entries|comment|_\w+)"/.test(head);

const maybe = z.string().optional().catch(undefined);
const headerList = z
  .array(z.object({ name: z.string(), value: z.string() }))
  .catch([])
  .transform((list) =>
    Object.fromEntries(list.toReversed().map(({ name, value }) => [name.toLowerCase(), value])),
  );
const entrySchema = z.object({
  startedDateTime: z.string(),
  time: z.number().min(0).catch(0),
  request: z.object({
    method: z.string(),
    url: z.string(),
    headers: headerList,
    postData: z.object({ mimeType: maybe, text: maybe }).catch({}),
  }),
  response: z.object({
    status: z.coerce.number(),
    headers: headerList,
    content: z.object({ mimeType: maybe, text: maybe, encoding: maybe }).catch({}),
  }),
});

function parseEntry(text: string): Logged | undefined {
  let entry;
  try {
    entry = entrySchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
  const { method, url, headers, postData } = entry.request;
  const { mimeType, text: content = '', encoding } = entry.response.content;
  const at = timeOf(entry.startedDateTime);
  if (Number.isNaN(at)) return undefined;
  const header = (name: string) => headers[name];
  const sent = {
    type: postData.mimeType || (headers['content-type'] ?? ''),
    text: postData.text ?? '',
  };
  const body = encoding === 'base64' ? Buffer.from(content, 'base64').toString() : content;
  return {
    at,
    method: method.toUpperCase(),
    url,
    status: entry.response.status,
    user: credentialIn(header),
    prefetch: isPrefetch(header),
    type: mimeType,
    body: body.length <= MAX_BODY && /^\s*[[{]/.test(body) ? body.trim() : undefined,
    exchange: {
      took: entry.time,
      sent: sent.text !== '' && sent.text.length <= MAX_REQUEST_BODY ? sent : undefined,
      headers,
      responseHeaders: entry.response.headers,
    },
  };
}

/** Finds the objects in `log.entries` without holding the document. */
class Scanner {
  #depth = 0;
  #line = 1;
  #inString = false;
  #escaped = false;
  /** The start of the last string in `log`: before a list, that is its key. */
  #key = '';
  #inEntries = false;
  #entry: { line: number; text: string } | undefined;

  constructor(private readonly sink: Sink) {}

  push(chunk: string): void {
    let from = 0;
    for (let at = 0; at < chunk.length; at++) {
      const char = chunk.charAt(at);
      if (this.#inString) this.#readString(char);
      else if (char === '"') [this.#inString, this.#key] = [true, ''];
      else if (char === '\n') this.#line++;
      else if (char === '{' || char === '[') {
        if (++this.#depth === 3) this.#inEntries = this.#key === 'entries';
        if (this.#depth !== 4 || !this.#inEntries) continue;
        this.#entry = { line: this.#line, text: '' };
        from = at;
      } else if ((char === '}' || char === ']') && this.#depth-- === 4) {
        this.#keep(chunk.slice(from, at + 1));
        this.flush();
      }
    }
    this.#keep(chunk.slice(from));
  }

  #readString(char: string): void {
    if (this.#escaped) this.#escaped = false;
    else if (char === '\\') this.#escaped = true;
    else if (char === '"') this.#inString = false;
    else if (this.#depth === 2 && this.#key.length < 8) this.#key += char;
  }

  #keep(text: string): void {
    if (this.#entry && this.#entry.text.length <= MAX_ENTRY) this.#entry.text += text;
  }

  flush(): void {
    if (!this.#entry) return;
    const { line, text } = this.#entry;
    this.#entry = undefined;
    const request = text.length <= MAX_ENTRY ? parseEntry(text) : undefined;
    if (request) this.sink.request(request);
    else this.sink.unreadable(line, text.slice(0, 1000).replace(/\s+/g, ' '));
  }
}

export async function readHar(text: AsyncIterable<string>, sink: Sink): Promise<void> {
  const scanner = new Scanner(sink);
  for await (const chunk of text) scanner.push(chunk);
  scanner.flush();
}

import { isUtf8 } from 'node:buffer';
import type { IncomingMessage } from 'node:http';
import { Chunks } from './chunks.js';
import { jsonKey } from './json-key.js';

/** A longer body is in no key and no job. */
export const MAX_REQUEST_BODY = 64 * 1024;

export interface RequestBody {
  /** Its Content-Type. */
  type: string;
  text: string;
}

export const isJsonType = (type: string): boolean =>
  /^[\w.-]+\/([\w.+-]*\+)?json\s*(;|$)/i.test(type);

export const isFormType = (type: string): boolean =>
  /^application\/x-www-form-urlencoded\s*(;|$)/i.test(type);

/** False for an upload, and for whatever is compressed, too long or not in UTF-8. */
export function hasPlainBody({ headers }: IncomingMessage): boolean {
  const { 'content-type': type = '', 'content-encoding': encoding = 'identity' } = headers;
  if (Number(headers['content-length']) > MAX_REQUEST_BODY || encoding !== 'identity') return false;
  return !/^multipart\/|charset=(?!"?utf-?8)/i.test(type);
}

/** The same for two bodies that a parser would read alike. Throws for JSON that is not valid. */
export function bodyKey({ type, text }: RequestBody): string {
  const essence = type.replace(/\s*;\s*charset=.*/i, '').toLowerCase();
  return `${essence} ${isJsonType(type) && text !== '' ? jsonKey(text) : text}`;
}

const hasEnded = (req: IncomingMessage) =>
  (req as { _readableState?: { ended?: boolean } })._readableState?.ended === true;

/**
 * Keeps a request's body as it was sent, while the app's own parser reads it. The parsed body would
 * not do for a key: it has lost the last digits of large integers.
 */
export class RequestBodyTap {
  readonly #chunks = new Chunks(MAX_REQUEST_BODY);
  readonly #type: string;
  /** Someone had read from the stream already. */
  readonly late: boolean;
  #whole: Buffer | undefined;
  #reading: Promise<void> | undefined;

  constructor(private readonly req: IncomingMessage) {
    this.#type = req.headers['content-type'] ?? '';
    this.late = req.readableDidRead;
    const emit = req.emit.bind(req) as (...args: unknown[]) => boolean;
    const value = (...args: unknown[]) => {
      if (args[0] === 'data' && !this.#whole) this.#chunks.add(args[1], req.readableEncoding);
      if (args[0] === 'end') this.#whole ??= this.#chunks.join();
      return emit(...args);
    };
    Object.defineProperty(req, 'emit', { value, configurable: true, writable: true });
  }

  /** Undefined until all of it has been seen, and if that cannot be. */
  get body(): RequestBody | undefined {
    const whole = this.#whole;
    if (!whole || this.late || this.#chunks.overflowed || !isUtf8(whole)) return undefined;
    return { type: this.#type, text: whole.toString() };
  }

  /** If nobody has begun to read the body, reads it and puts it back. Never rejects. */
  readAhead(): Promise<void> | undefined {
    const { req } = this;
    if (this.#reading || this.#whole || req.readableDidRead || req.readableFlowing !== null)
      return this.#reading;
    if (hasEnded(req) && req.readableLength === 0) return void (this.#whole = Buffer.alloc(0));
    return (this.#reading = new Promise((resolve) => {
      const taken: Buffer[] = [];
      const finish = () => {
        req.off('readable', take).off('close', finish);
        // At once, or the stream would end before the app has read it.
        if (taken.length > 0) req.unshift(Buffer.concat(taken));
        // The stream notices only on the next tick that nobody listens.
        setImmediate(resolve);
      };
      const take = () => {
        if (req.readableLength > 0) taken.push(Buffer.from(req.read(req.readableLength) as Buffer));
        if (hasEnded(req)) this.#whole = this.#chunks.join();
        if (this.#whole ?? this.#chunks.overflowed) finish();
        else req.read(0);
      };
      req.on('readable', take).once('close', finish);
    }));
  }
}

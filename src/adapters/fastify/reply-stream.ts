import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';
import { finished, PassThrough, Readable } from 'node:stream';
import type { ReadableStream } from 'node:stream/web';
import type { FastifyReply } from 'fastify';
import { hasStatusMessage, type Outgoing } from '../../http/response.js';

export type Done = (error: Error | null, payload?: unknown) => void;

const streamOf = (body?: string | Buffer) =>
  Readable.from(body?.length ? [body] : [], { objectMode: false });

const isResponse = (payload: unknown): payload is Response =>
  Object.prototype.toString.call(payload) === '[object Response]';

/** `Readable.fromWeb` takes only Node's own class, where Fastify takes a polyfill too. */
function fromWeb(stream: ReadableStream<Uint8Array>): Readable {
  let reader: ReturnType<typeof open> | undefined;
  const open = () => stream.getReader();
  return new Readable({
    read() {
      (reader ??= open()).read().then(
        ({ done, value }) => this.push(done ? null : value),
        (error: Error) => this.destroy(error),
      );
    },
    destroy(error, callback) {
      if (!this.readableEnded) Promise.resolve(reader?.cancel(error)).catch(() => undefined);
      callback(error);
    },
  });
}

/**
 * A reply in the form of Node's response, at the point between serialisation and the onSend hooks.
 * What the handler sends passes through `write` and `end`; what the engine ends it with goes on to
 * the hooks. So hooks see a hit as they see the handler's payload, and none is applied twice.
 */
export class ReplyStream implements Outgoing {
  /** Hands a payload on to the hooks, while one is passing through. */
  #done: Done | undefined;
  /** What the engine answers with, while it is on its way to the first hook. */
  #answer: { payload: unknown } | undefined;
  #stream: PassThrough | undefined;
  #source: Readable | undefined;
  #headWritten = false;
  #passed = false;
  #notifying = false;

  constructor(private readonly reply: FastifyReply) {}

  get statusCode(): number {
    return this.reply.statusCode;
  }

  set statusCode(status: number) {
    this.reply.code(status);
  }

  get statusMessage(): string {
    return hasStatusMessage(this.reply.raw) ? this.reply.raw.statusMessage : '';
  }

  set statusMessage(text: string) {
    if (hasStatusMessage(this.reply.raw)) this.reply.raw.statusMessage = text;
  }

  get headersSent(): boolean {
    return this.reply.raw.headersSent;
  }

  /** True once a payload has gone on to the hooks. */
  get passed(): boolean {
    return this.#passed;
  }

  getHeader(name: string): OutgoingHttpHeader | undefined {
    return this.reply.getHeader(name);
  }

  getHeaders(): OutgoingHttpHeaders {
    // Not the reply's own method, which leads here while the handler is watched.
    const { getHeaders } = Object.getPrototypeOf(this.reply) as {
      getHeaders: () => OutgoingHttpHeaders;
    };
    return getHeaders.call(this.reply);
  }

  getHeaderNames(): string[] {
    return Object.keys(this.getHeaders());
  }

  hasHeader(name: string): boolean {
    return this.reply.hasHeader(name);
  }

  setHeader(name: string, value: OutgoingHttpHeader): void {
    if (this.#notifying) return;
    // `header` would add to a Set-Cookie.
    if (/^set-cookie$/i.test(name)) this.reply.removeHeader(name);
    this.reply.header(name, value);
  }

  removeHeader(name: string): void {
    if (!this.#notifying) this.reply.removeHeader(name);
  }

  /** Tells whoever has wrapped `setHeader` that the handler has set or removed a header. */
  touch(name: string): void {
    if (this.#notifying) return;
    this.#notifying = true;
    this.setHeader(name, '');
    this.#notifying = false;
  }

  writeHead(status: number): void {
    this.statusCode = status;
    this.#headWritten = true;
  }

  write(chunk: string | Buffer): boolean {
    if (!this.#stream) {
      this.#stream = new PassThrough().once('close', () => this.#source?.destroy());
      this.#stream.on('drain', () => this.#source?.resume());
      this.#hand(this.#stream);
    }
    return this.#stream.write(chunk);
  }

  end(body?: string | Buffer): void {
    if (this.#stream) this.#stream.end(body);
    // To Fastify, no payload means the one that it had.
    else if (this.#done) this.#hand(body ?? (this.#source ? streamOf() : null));
    else if (this.#headWritten) this.#hand(streamOf(body));
    else this.#hand(body === '' || body?.length ? body : undefined);
  }

  /** As the route's first onSend hook. */
  onSend(given: unknown, done: Done): void {
    const isWatched = Object.hasOwn(this, 'end');
    const answer = this.#answer;
    // A later hook has failed if this one is reached twice, and the error goes by.
    if (answer || this.#passed || !isWatched) {
      [this.#answer, this.#passed] = [undefined, true];
      return done(null, answer ? answer.payload : given);
    }
    const payload = this.#unwrap(given);
    if (payload === undefined || payload === null) {
      this.#done = (error, sent) => done(error, sent ?? payload);
      return this.end();
    }
    this.#done = done;
    if (typeof payload === 'string' || Buffer.isBuffer(payload)) this.end(payload);
    else if (typeof (payload as Readable).pipe === 'function') this.#pump(payload as Readable);
    else this.#hand(payload);
  }

  #hand(payload: unknown): void {
    const done = this.#done;
    this.#done = undefined;
    if (done) {
      this.#passed = true;
      return done(null, payload);
    }
    // Given to `send`, it would be serialised again, or get another Content-Type.
    this.#answer = { payload };
    void this.reply.send();
  }

  /** Does early what Fastify does with a fetch Response or a web stream after the hooks. */
  #unwrap(payload: unknown): unknown {
    if (isResponse(payload)) {
      this.reply.code(payload.status);
      for (const [name, value] of payload.headers) {
        if (!/^(connection|keep-alive|transfer-encoding|content-length)$/.test(name))
          this.reply.header(name, value);
      }
      return this.#unwrap(payload.body);
    }
    const isWeb = typeof (payload as ReadableStream | undefined)?.getReader === 'function';
    return isWeb ? fromWeb(payload as ReadableStream<Uint8Array>) : payload;
  }

  #pump(source: Readable): void {
    this.#source = source;
    this.reply.raw.once('close', () => source.destroy());
    const fail = (error: Error) => {
      const done = this.#done;
      this.#done = undefined;
      if (done) done(error);
      else this.#stream?.destroy(error);
    };
    source.on('data', (chunk: string | Buffer) => {
      try {
        if (!this.write(chunk)) source.pause();
      } catch (error) {
        source.destroy(error as Error);
      }
    });
    finished(source, { writable: false }, (error) => {
      if (error) return fail(error);
      // So that a hit is a stream too, though this one was empty.
      if (!this.#stream) this.writeHead(this.statusCode);
      this.end();
    });
    source.resume();
  }
}

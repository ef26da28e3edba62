import { EventEmitter } from 'node:events';
import { STATUS_CODES } from 'node:http';
import { PassThrough } from 'node:stream';
import { serialize } from 'cookie';

const TYPES = { text: 'text/plain', html: 'text/html', json: 'application/json', png: 'image/png' };

/** The `res` of a test's steps on Fastify. It does all through the reply's own methods. */
class Response extends EventEmitter {
  #reply;
  #stream;
  #ended = false;

  constructor(reply) {
    super();
    this.#reply = reply;
    this.locals = reply.locals = {};
    reply.raw.once('close', () => this.emit('close'));
  }

  get headersSent() {
    return this.#ended || this.#stream !== undefined;
  }

  get writableEnded() {
    return this.#ended;
  }

  status(code) {
    this.#reply.code(code);
    return this;
  }

  set(name, value) {
    this.#reply.headers(typeof name === 'string' ? { [name]: value } : name);
    return this;
  }

  setHeader(name, value) {
    return this.set(name, value);
  }

  append(name, value) {
    return this.set(name, [this.#reply.getHeader(name) ?? [], value].flat());
  }

  vary(field) {
    return this.set('Vary', [this.#reply.getHeader('vary') ?? [], field].flat().join(', '));
  }

  removeHeader(name) {
    this.#reply.removeHeader(name);
  }

  type(type) {
    this.#reply.type(TYPES[type] ?? type);
    return this;
  }

  cookie(name, value, options) {
    const all = { path: '/', ...options };
    if (this.#reply.setCookie) this.#reply.setCookie(name, value, all);
    else this.set('Set-Cookie', serialize(name, value, all));
    return this;
  }

  clearCookie(name) {
    this.#reply.clearCookie(name);
    return this;
  }

  addTrailers(trailers) {
    for (const [name, value] of Object.entries(trailers))
      this.#reply.trailer(name, async () => value);
  }

  redirect(url) {
    this.#ended = true;
    this.#reply.redirect(url);
  }

  send(body) {
    if (typeof body === 'string' && !this.#reply.hasHeader('content-type')) this.type('html');
    return this.end(body);
  }

  json(value) {
    // Fastify takes a string to be serialised already.
    return this.type('json').end(typeof value === 'string' ? JSON.stringify(value) : value);
  }

  sendStatus(code) {
    return this.status(code).send(STATUS_CODES[code]);
  }

  writeHead(code, ...rest) {
    if (typeof rest[0] === 'string') this.#reply.raw.statusMessage = rest.shift();
    return this.status(code).set(rest[0] ?? {});
  }

  /** Fastify sends a stream's head with its first chunk, so this one is empty. */
  flushHeaders() {
    this.write('');
  }

  write(chunk) {
    if (!this.#stream) {
      this.#stream = new PassThrough({ readableObjectMode: true });
      this.#reply.send(this.#stream.on('drain', () => this.emit('drain')));
    }
    return this.#stream.write(chunk);
  }

  end(body, encoding) {
    if (this.#ended) return this;
    this.#ended = true;
    if (this.#stream) this.#stream.end(body);
    else this.#reply.send(encoding ? Buffer.from(body, encoding) : body);
    return this;
  }

  destroy() {
    this.#stream.destroy(new Error('cut off'));
  }
}

const responses = new WeakMap();

export function responseOf(reply) {
  if (!responses.has(reply)) responses.set(reply, new Response(reply));
  return responses.get(reply);
}

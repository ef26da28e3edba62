import type { OutgoingHttpHeaders } from 'node:http';
import vary from 'vary';
import { aroundCall, beforeCall } from './interceptor.js';
import {
  fieldsOf,
  hasStatusMessage,
  headerText,
  listOf,
  type HeaderValue,
  type Outgoing,
  type ResponseHead,
} from './response.js';

/** These describe one connection or one sending, or are worked out again for each hit. */
const NEVER_STORED = new Set([
  'connection',
  'keep-alive',
  'transfer-encoding',
  'content-length',
  'date',
  'vary',
]);

const BEYOND_ASCII = /[\x80-\xff]/;

/** Tells the handler's headers from those of the middleware before it. */
export class HeadWatch {
  readonly #before: OutgoingHttpHeaders;
  readonly #varyBefore: string[];
  /** CORS varies its own headers, which are never stored, and not the body. */
  readonly #setAside: string[];
  /** Set or removed since, even if to no effect: on a hit, earlier middleware may do otherwise. */
  readonly #touched = new Set<string>();

  constructor(private readonly res: Outgoing) {
    this.#before = res.getHeaders();
    for (const [name, value] of Object.entries(this.#before)) {
      if (Array.isArray(value)) this.#before[name] = [...value];
    }
    beforeCall(res, ['setHeader', 'removeHeader'], (name) =>
      this.#touched.add(String(name).toLowerCase()),
    );
    const fields = fieldsOf(this.#before.vary);
    this.#setAside = fields.filter((field) => field.toLowerCase() === 'origin');
    this.#varyBefore = fields.filter((field) => !this.#setAside.includes(field));
    // Out of the header for now, so that it shows if the handler varies on it too.
    if (this.#setAside.length === 0) return;
    if (this.#varyBefore.length > 0) res.setHeader('Vary', this.#varyBefore.join(', '));
    else res.removeHeader('Vary');
    // A copy of the headers may be sent past this watch, as Nest's event streams are on Fastify.
    aroundCall(res, ['getHeaders'], (pass, args) => {
      const headers = pass(args) as OutgoingHttpHeaders;
      if (this.#setAside.length > 0) headers.vary = this.#wholeVary();
      return headers;
    });
  }

  /** Whether earlier middleware has answered to the request's Origin. */
  get cors(): boolean {
    const fields = fieldsOf(this.#before.vary);
    return (
      'access-control-allow-origin' in this.#before ||
      fields.some((field) => /^origin$/i.test(field))
    );
  }

  /** Leaves the response as it would be without this watch. */
  restore(): void {
    if (this.#setAside.length === 0 || this.res.headersSent) return;
    this.res.setHeader('Vary', this.#wholeVary());
    this.#setAside.length = 0;
  }

  #wholeVary(): string {
    const fields = fieldsOf(this.res.getHeader('vary'));
    const kept = [...this.#setAside, ...fields];
    const before = fieldsOf(this.#before.vary).filter((field) => kept.includes(field));
    return vary.append('', [...before, ...fields]);
  }

  /** `hooked`: the framework's hooks will see how the body is sent. */
  read(hooked: boolean): ResponseHead {
    const { res } = this;
    const head: ResponseHead = {
      status: res.statusCode,
      statusMessage: (hasStatusMessage(res) && res.statusMessage) || undefined,
      set: [],
      appended: [],
      removed: [...this.#touched].filter((name) => !NEVER_STORED.has(name) && !res.hasHeader(name)),
      vary: [],
    };
    // HTTP/2 has names in lower case only.
    const names = res.getRawHeaderNames?.() ?? res.getHeaderNames();
    // How Node encodes letters beyond ASCII depends on where Content-Length stands.
    const keepsLength = names.some((name) => BEYOND_ASCII.test(headerText(res.getHeader(name))));
    if (keepsLength || hooked) head.sending = { early: false, text: false };
    for (const name of names) {
      if (keepsLength && /^content-length$/i.test(name))
        head.set.push([name, headerText(res.getHeader(name))]);
      else this.#compare(head, name);
    }

    const fields = fieldsOf(res.getHeader('vary'));
    const own = fields.filter((field) => !this.#varyBefore.includes(field));
    if (own.length > 0) head.appended.push(['Vary', [own.join(', ')]]);
    // Every client can read a body that has no encoding; no other body is safe for all of them.
    const varied = new Set([...this.#varyBefore, ...own].map((field) => field.toLowerCase()));
    if (res.hasHeader('content-encoding')) varied.add('accept-encoding');
    else varied.delete('accept-encoding');
    head.vary = [...varied].sort();
    return head;
  }

  #compare(head: ResponseHead, name: string): void {
    const lower = name.toLowerCase();
    const [value, old] = [this.res.getHeader(name), this.#before[lower]];
    if (NEVER_STORED.has(lower) || (value === old && !this.#touched.has(lower))) return;
    const [values, before] = [listOf(value), listOf(old)];
    const starts = before.length > 0 && before.every((text, index) => values[index] === text);
    const extended = starts && (values.length > before.length || !this.#touched.has(lower));
    if (!extended)
      head.set.push([name, (Array.isArray(value) ? values : values[0]) as HeaderValue]);
    else if (values.length > before.length) head.appended.push([name, values.slice(before.length)]);
  }
}

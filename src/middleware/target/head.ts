import type { OutgoingHttpHeaders } from 'node:http';
import type { Response } from 'express';
import type { HeaderValue, ResponseHead } from '../../cache/cacheability.js';

/** These describe one connection or one sending, or are worked out again for each hit. */
const NEVER_STORED = new Set([
  'connection',
  'keep-alive',
  'transfer-encoding',
  'content-length',
  'date',
  'age',
  'vary',
]);

export const headerText = (value: unknown): string =>
  typeof value === 'string' ? value : value === undefined ? '' : listOf(value).join(', ');

const listOf = (value: unknown): string[] =>
  value === undefined ? [] : (Array.isArray(value) ? value : [value]).map(String);

const fieldsOf = (vary: unknown): string[] => headerText(vary).match(/[^\s,]+/g) ?? [];

/** Tells the handler's headers from those of the middleware before it. */
export class HeadWatch {
  readonly #before: OutgoingHttpHeaders;
  readonly #varyBefore: string[];
  /** CORS varies its own headers, which are never stored, and not the body. */
  readonly #setAside: string[];

  constructor(private readonly res: Response) {
    this.#before = res.getHeaders();
    for (const [name, value] of Object.entries(this.#before)) {
      if (Array.isArray(value)) this.#before[name] = [...value];
    }
    const fields = fieldsOf(this.#before.vary);
    this.#setAside = fields.filter((field) => field.toLowerCase() === 'origin');
    this.#varyBefore = fields.filter((field) => !this.#setAside.includes(field));
    // Out of the header for now, so that it shows if the handler varies on it too.
    if (this.#setAside.length === 0) return;
    if (this.#varyBefore.length > 0) res.setHeader('Vary', this.#varyBefore.join(', '));
    else res.removeHeader('Vary');
  }

  /** Leaves the response as it would be without this watch. */
  restore(): void {
    if (this.#setAside.length === 0 || this.res.headersSent) return;
    const fields = fieldsOf(this.res.getHeader('vary'));
    this.res.removeHeader('Vary');
    this.res.vary([...this.#setAside.splice(0), ...fields].join(', '));
  }

  read(): ResponseHead {
    const { res } = this;
    const head: ResponseHead = {
      status: res.statusCode,
      statusMessage: res.statusMessage || undefined,
      set: [],
      appended: [],
      removed: Object.keys(this.#before).filter((name) => name !== 'vary' && !res.hasHeader(name)),
      vary: [],
    };
    const names = (res as unknown as { getRawHeaderNames(): string[] }).getRawHeaderNames();
    for (const name of names) this.#compare(head, name);

    const fields = fieldsOf(res.getHeader('vary'));
    const own = fields.filter((field) => !this.#varyBefore.includes(field));
    if (own.length > 0) head.appended.push(['Vary', [own.join(', ')]]);
    // Every client can read a body that has no encoding; no other body is safe for all of them.
    const vary = new Set([...this.#varyBefore, ...own].map((field) => field.toLowerCase()));
    if (res.hasHeader('content-encoding')) vary.add('accept-encoding');
    else vary.delete('accept-encoding');
    head.vary = [...vary].sort();
    return head;
  }

  #compare(head: ResponseHead, name: string): void {
    const lower = name.toLowerCase();
    const [value, old] = [this.res.getHeader(name), this.#before[lower]];
    if (value === old || NEVER_STORED.has(lower)) return;
    const [values, before] = [listOf(value), listOf(old)];
    const extended = before.length > 0 && before.every((text, index) => values[index] === text);
    if (!extended)
      head.set.push([name, (Array.isArray(value) ? values : values[0]) as HeaderValue]);
    else if (values.length > before.length) head.appended.push([name, values.slice(before.length)]);
  }
}

/** Sets the headers given to `writeHead`, in either of its list forms or as an object. */
export function applyWriteHead(res: Response, args: unknown[]): void {
  const [status, second, third] = args;
  res.statusCode = status as number;
  if (typeof second === 'string') res.statusMessage = second;
  const given = third ?? (typeof second === 'string' ? undefined : second);
  if (!Array.isArray(given)) {
    for (const [name, value] of Object.entries(given ?? {})) res.setHeader(name, value as string);
    return;
  }
  const flat = (Array.isArray(given[0]) ? given.flat() : given) as string[];
  for (let index = 0; index < flat.length; index += 2) res.removeHeader(flat[index] as string);
  for (let index = 0; index < flat.length; index += 2) {
    res.appendHeader(flat[index] as string, flat[index + 1] as string);
  }
}

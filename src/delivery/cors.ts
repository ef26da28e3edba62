// The checks that a browser would make of a direct fetch: https://fetch.spec.whatwg.org/#http-cors-protocol
import type { IncomingHttpHeaders } from 'node:http';
import { kindOf } from '../entries/header-kinds.js';
import { fieldsOf } from '../http/response.js';
import type { Message } from './message.js';

const SENT_FREELY = /^(accept|accept-language|content-language|referer)$/;
const SHOWN_FREELY =
  /^(cache-control|content-(language|length|type)|expires|last-modified|pragma)$/;

const listIn = (message: Message, name: string) => fieldsOf(message.header(name)?.toLowerCase());

/** A page on another origin than the API's. */
export class CrossOrigin {
  private constructor(
    readonly origin: string,
    private readonly credentialed: boolean,
    /** The headers that its requests need leave to carry. */
    readonly unsafe: string[],
  ) {}

  /** Undefined for a page on `home` itself. What the page says of its requests can only make the checks stricter. */
  static of(
    headers: IncomingHttpHeaders,
    home: string,
    said: { names: string[]; credentials: boolean },
  ): CrossOrigin | undefined {
    const { origin, 'sec-fetch-site': site, cookie } = headers;
    if (origin === undefined || (site ? site === 'same-origin' : origin === home)) return undefined;
    // Any other header may be a proxy's, which no preflight would name.
    const own = headers.authorization === undefined ? [] : ['authorization'];
    const unsafe = new Set([...own, ...said.names.filter((name) => !SENT_FREELY.test(name))]);
    return new CrossOrigin(origin, said.credentials || cookie !== undefined, [...unsafe].sort());
  }

  /** What its browser would send before a GET, given what that GET would carry. */
  preflightHeaders(headers: Record<string, string>): Record<string, string> {
    const isKept = (name: string) =>
      !this.unsafe.includes(name) && !['secret', 'cookie'].includes(kindOf(name));
    return {
      ...Object.fromEntries(Object.entries(headers).filter(([name]) => isKept(name))),
      'access-control-request-method': 'GET',
      'access-control-request-headers': this.unsafe.join(','),
    };
  }

  mayRead(response: Message): boolean {
    const allowed = response.header('access-control-allow-origin');
    if (!this.credentialed) return allowed === '*' || allowed === this.origin;
    return (
      allowed === this.origin && response.header('access-control-allow-credentials') === 'true'
    );
  }

  maySend(preflight: Message): boolean {
    const allowed = listIn(preflight, 'access-control-allow-headers');
    const isAllowed = (name: string) =>
      allowed.includes(name) || (name !== 'authorization' && this.#hasWildcard(allowed));
    const { status } = preflight;
    return status >= 200 && status < 300 && this.mayRead(preflight) && this.unsafe.every(isAllowed);
  }

  maySee(response: Message, name: string): boolean {
    const exposed = listIn(response, 'access-control-expose-headers');
    return SHOWN_FREELY.test(name) || exposed.includes(name) || this.#hasWildcard(exposed);
  }

  #hasWildcard(names: string[]): boolean {
    return !this.credentialed && names.includes('*');
  }
}

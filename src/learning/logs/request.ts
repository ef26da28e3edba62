import type { RequestBody } from '../../http/request-body.js';

/** What only a HAR tells. None of its text is kept. */
export interface Exchange {
  /** Milliseconds until the response had come. */
  took: number;
  sent: RequestBody | undefined;
  /** By lower-case name. */
  headers: Record<string, string>;
  responseHeaders: Record<string, string>;
}

/** One request, as a log tells it. */
export interface Logged {
  /** Epoch milliseconds. A JSON line may have none. */
  at: number | undefined;
  method: string;
  /** A path with its query, or an absolute URL. */
  url: string;
  status: number;
  /** The log gave no status, so success is assumed. */
  statusAssumed?: boolean;
  /** For a request without a status: the id under which a later line may give it. */
  id?: string;
  host?: string;
  address?: string;
  agent?: string;
  /** A name, an id or a credential. Only a hash of it is kept. */
  user?: string;
  /** Its headers show that no person asked for it. */
  prefetch?: boolean;
  /** From a HAR: the response's media type, and its text if that is JSON. */
  type?: string;
  body?: string;
  exchange?: Exchange;
}

/** A line that gives only the status of an earlier line's request, as Fastify writes. */
export interface Completion {
  completes: string;
  status: number;
}

/** What a reader makes of a file. */
export interface Sink {
  request(request: Logged): void;
  /** A record that is sound but is no request, such as an app's own message. */
  other(line: number, text: string): void;
  unreadable(line: number, text: string, lines?: number): void;
}

const SESSION_COOKIE = /(?:^|;\s*)([^=;]{0,64}(?:sess|sid|auth|token|jwt|user)[^=;]{0,64}=[^;]*)/gi;
const BLANK = /^(-|\[?redacted\]?|\[filtered\]|null|undefined|anonymous|""|\*+)?$/i;

/** Logs have many ways to say "none". */
export const given = (text: string | undefined) =>
  text === undefined || BLANK.test(text) ? undefined : text;

type Header = (name: string) => string | undefined;

/** Other cookies change from one request to the next, and would split a user's sequence. */
export function credentialIn(header: Header): string | undefined {
  const token = given(header('authorization')) ?? given(header('x-api-key'));
  if (token) return token;
  const cookie = header('cookie');
  if (!cookie) return undefined;
  const cookies = [...cookie.matchAll(SESSION_COOKIE)].map(([, it = '']) => it);
  return given(
    cookies
      .filter((it) => !/^[^=]*[cx]srf|^_/i.test(it))
      .sort()
      .join(),
  );
}

export const isPrefetch = (header: Header): boolean =>
  /prefetch/.test(header('sec-purpose') ?? header('purpose') ?? '');

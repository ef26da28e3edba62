import type { OutgoingHttpHeader, OutgoingHttpHeaders } from 'node:http';

/**
 * The part of Node's response that the engine writes and subscribes to. A framework that has a reply of
 * its own in front of Node's presents that reply in this form.
 */
export interface Outgoing {
  statusCode: number;
  statusMessage: string;
  readonly headersSent: boolean;
  getHeader(name: string): OutgoingHttpHeader | undefined;
  getHeaders(): OutgoingHttpHeaders;
  getHeaderNames(): string[];
  getRawHeaderNames?(): string[];
  hasHeader(name: string): boolean;
  setHeader(name: string, value: OutgoingHttpHeader): unknown;
  removeHeader(name: string): void;
  writeHead(status: number): unknown;
  write(chunk: string | Buffer): boolean;
  end(body?: string | Buffer): unknown;
}

export type HeaderValue = string | string[];

/** The status and headers of a response, as far as its handler made them. */
export interface ResponseHead {
  status: number;
  statusMessage?: string | undefined;
  /** Headers that the handler set, in the case it gave them. */
  set: [name: string, value: HeaderValue][];
  /** Values that it added to a header of earlier middleware. */
  appended: [name: string, value: string[]][];
  removed: string[];
  /** The fields of `Vary` that bear on the body, in lower case. */
  vary: string[];
  /**
   * Whether the head was sent before `end`, and whether the body began with UTF-8 text. Kept where
   * that shows: to a framework's hooks, and in the bytes of a header with letters beyond ASCII.
   */
  sending?: { early: boolean; text: boolean };
}

export const listOf = (value: unknown): string[] =>
  value === undefined ? [] : (Array.isArray(value) ? value : [value]).map(String);

export const headerText = (value: unknown): string =>
  typeof value === 'string' ? value : listOf(value).join(', ');

export const fieldsOf = (vary: unknown): string[] => headerText(vary).match(/[^\s,]+/g) ?? [];

export function ownHeader(head: ResponseHead, name: string): string | undefined {
  const named = (header: [string, unknown]) =>
    header[0].length === name.length && header[0].toLowerCase() === name;
  const found = head.set.find(named) ?? head.appended.find(named);
  return found && String(found[1]);
}

export function appendHeader(res: Outgoing, name: string, values: readonly string[]): void {
  res.setHeader(name, [...listOf(res.getHeader(name)), ...values]);
}

/** HTTP/2 has none, and Node warns whoever asks. */
export const hasStatusMessage = (res: Outgoing): boolean => !('createPushResponse' in res);

/** Answers with one of the engine's own pages or messages. */
export function respond(res: Outgoing, status: number, type: string, text: string): void {
  res.statusCode = status;
  res.setHeader('Content-Type', `${type}; charset=utf-8`);
  res.setHeader('Content-Length', Buffer.byteLength(text));
  res.end(text);
}

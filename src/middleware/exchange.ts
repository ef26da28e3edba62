import type { Request, Response } from 'express';
import type { Cause } from '../debug/causes.js';
import type { Context } from './context.js';
import { headerText } from './head.js';
import type { Policy } from './policy.js';
import { receivedHeaders } from './received.js';

/** One request at one target. */
export interface Exchange {
  context: Context;
  policy: Policy;
  route: string;
  req: Request;
  res: Response;
  /** With `debug`: why it missed. */
  cause?: Cause | undefined;
}

/** A request header, for comparing variants: as it came, or as earlier middleware added it. */
export const requestHeader = (req: Request, name: string): string =>
  headerText(receivedHeaders(req)[name] ?? req.headers[name]);

/** RFC 9211. */
export function setStatus(res: Response, parameters: string): void {
  if (!res.headersSent) res.setHeader('Cache-Status', `forefetch; ${parameters}`);
}

/** The result of a user's predicate. A promise would always count as true, so it is refused. */
export function decision(result: unknown, option: string): boolean {
  if (!(result instanceof Promise)) return Boolean(result);
  result.catch(() => undefined);
  throw new TypeError(`${option}() must not be async`);
}

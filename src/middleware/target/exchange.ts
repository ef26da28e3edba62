import type { Request, Response } from 'express';
import type { Cause } from '../../debug/causes.js';
import type { Context } from '../context.js';
import { headerText } from './head.js';
import type { Policy } from './policy.js';
import { receivedHeaders } from '../request/received.js';

/**
 * One request at one target. A class, because once V8 has seen a literal's objects outlive slow
 * requests it makes them all in the old generation, where each keeps its request until a full collection.
 */
export class Exchange {
  /** With `debug`: why it missed. */
  cause: Cause | undefined;

  constructor(
    readonly context: Context,
    readonly policy: Policy,
    readonly route: string,
    readonly req: Request,
    readonly res: Response,
  ) {}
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

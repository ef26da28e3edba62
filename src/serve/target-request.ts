import type { Request, Response } from 'express';
import type { Cause } from '../monitor/miss-causes.js';
import type { Context } from '../middleware/context.js';
import { beforeHead, headerText } from '../http/head.js';
import type { Policy } from '../request/policy.js';
import { receivedHeaders } from '../request/received.js';
import { Sender } from '../entries/variant.js';

/**
 * One request at one target. A class, because once V8 has seen a literal's objects outlive slow
 * requests it makes them all in the old generation, where each keeps its request until a full collection.
 */
export class TargetRequest {
  /** With `debug`: why it missed. */
  cause: Cause | undefined;
  readonly sender: Sender;

  constructor(
    readonly context: Context,
    readonly policy: Policy,
    readonly route: string,
    readonly req: Request,
    readonly res: Response,
  ) {
    const { originalUrl, headers, rawHeaders } = req;
    this.sender = new Sender(
      originalUrl,
      receivedHeaders(req),
      headers,
      rawHeaders,
      policy.vary,
      context.settings,
    );
  }
}

/** RFC 9211: the cache that is nearest to the client comes last. */
function appendStatus(res: Response, parameters: string): void {
  const theirs = headerText(res.getHeader('cache-status'));
  res.setHeader('Cache-Status', `${theirs && `${theirs}, `}forefetch; ${parameters}`);
}

const pending = new WeakMap<Response, string>();

/** Adds our Cache-Status when the head is sent, after any that the handler sets. The last call counts. */
export function setStatus(res: Response, parameters: string): void {
  if (res.headersSent) return;
  const isFirst = !pending.has(res);
  pending.set(res, parameters);
  if (!isFirst) return;
  beforeHead(res, () => appendStatus(res, pending.get(res) as string));
}

/** For a response that is ended at once. */
export function setFinalStatus(res: Response, parameters: string): void {
  if (pending.has(res)) pending.set(res, parameters);
  else appendStatus(res, parameters);
}

/** The result of a user's predicate. A promise would always count as true, so it is refused. */
export function decision(result: unknown, option: string): boolean {
  if (!(result instanceof Promise)) return Boolean(result);
  result.catch(() => undefined);
  throw new TypeError(`${option}() must not be async`);
}

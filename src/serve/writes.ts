import type { Request, RequestHandler, Response } from 'express';
import { invalidationOf } from '../entries/invalidation.js';
import { writeTokens } from '../entries/owner.js';
import type { Context } from '../middleware/context.js';
import { credentialsIn, knownUser } from './subject.js';
import { isPrefetch, peekVisit, visitOf } from '../request/state.js';
import { marked } from '../request/marks.js';
import { beforeEachLayer, routePatternOf } from '../adapters/express/layer-hook.js';
import { holdUntil } from '../http/hold.js';
import { beforeSending } from '../http/sending.js';

/** RFC 9110, section 9.2.1, and RFC 10008. */
const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);

const isSafe = (method: string) => method === 'GET' || SAFE_METHODS.has(method.toUpperCase());

export const readOnly: RequestHandler = marked(
  { kind: 'readOnly' },
  function forefetchReadOnly(req, _res, next) {
    visitOf(req).readOnly = true;
    next();
  },
);

/**
 * Drops the writer's entries before the client can see the response. Returns a function that notes
 * who the writer is at that moment, since a logout has forgotten it by the time it answers.
 */
function watchWrite(context: Context, req: Request, res: Response): () => void {
  const { settings, keyring, store, events } = context;
  const users = new Set<string>();
  const noteUser = () => {
    const user = knownUser(req, settings);
    if (user !== undefined) users.add(user);
  };

  let reported = false;
  beforeSending(res, () => {
    if (peekVisit(req)?.readOnly) return;
    noteUser();
    const tokens = [...new Set(writeTokens(credentialsIn(req, settings), [...users]))];
    holdUntil(res, store.invalidate(invalidationOf(keyring, tokens)));
    if (reported) return;
    reported = true;
    events.emit('invalidated', { rule: undefined, route: routePatternOf(req), reason: 'write' });
  });
  return noteUser;
}

/** A request is a write if it came with an unsafe method, or from the moment it is given one. */
export function watchWrites(context: Context, req: Request, res: Response): void {
  if (isPrefetch(req)) return;
  // method-override leaves this behind, and may have run before `attach()`.
  const { originalMethod } = req as { originalMethod?: unknown };
  const cameAsWrite =
    !isSafe(req.method) || (typeof originalMethod === 'string' && !isSafe(originalMethod));
  let noteUser = cameAsWrite ? watchWrite(context, req, res) : undefined;
  beforeEachLayer(req, () => {
    if (!noteUser && !isSafe(req.method)) noteUser = watchWrite(context, req, res);
    noteUser?.();
  });
}

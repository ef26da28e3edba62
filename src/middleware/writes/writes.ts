import type { Request, RequestHandler, Response } from 'express';
import { invalidationOf } from '../../cache/invalidation.js';
import { writeTokens } from '../../cache/owner.js';
import { wrap } from '../request/chunks.js';
import type { Context } from '../context.js';
import { Hold } from './hold.js';
import { marked } from '../routing/marks.js';
import { credentialsIn, knownUser } from '../request/subject.js';
import { peekVisit, visitOf } from '../request/visit.js';

export const readOnly = marked({ kind: 'readOnly' }, function forefetchReadOnly(req, _res, next) {
  visitOf(req).readOnly = true;
  next();
}) satisfies RequestHandler;

/** Calls `note` before each assignment to that property of the request. */
function watch(req: Request, name: string, note: () => void): void {
  const own = Object.getOwnPropertyDescriptor(req, name);
  if (name in req && !own?.writable) return;
  let current: unknown = own?.value;
  Object.defineProperty(req, name, {
    configurable: true,
    enumerable: true,
    get: () => current,
    set(value) {
      note();
      current = value;
    },
  });
}

/** NaN if there is none. `getHeader` does not know a header that only `writeHead` was given. */
function declaredLength(res: Response): number {
  const { _header: sent } = res as { _header?: string | null };
  return Number(
    res.getHeader('content-length') ?? /^content-length: *(\d+)/im.exec(sent ?? '')?.[1],
  );
}

/**
 * Drops the writer's entries before the client can see the response: before its first byte, since
 * a client may act on the status alone, and again before its last, if the handler went on.
 */
function watchWrite(context: Context, req: Request, res: Response): void {
  const { settings, keyring, store, events } = context;
  const users = new Set<string>();
  const noteUser = () => {
    const user = knownUser(req, settings);
    if (user !== undefined) users.add(user);
  };
  // A logout forgets who it was, so look before the user is replaced and as each route begins.
  watch(req, 'user', noteUser);
  watch(req, 'route', noteUser);

  const hold = new Hold(res);
  let started = false;
  let ended = false;
  const invalidate = () => {
    if (peekVisit(req)?.readOnly) return;
    noteUser();
    const credentials = credentialsIn(req, settings);
    const tokens = [...new Set(writeTokens(credentials, [...users]))];
    hold.until(store.invalidate(invalidationOf(keyring, tokens)));
    if (started) return;
    started = true;
    const route = (req.route as { path?: unknown } | undefined)?.path;
    const pattern = typeof route === 'string' ? route : undefined;
    events.emit('invalidated', { rule: undefined, route: pattern, reason: 'write' });
  };

  let written = 0;
  wrap(res, 'write', (write) => (...args) => {
    const [chunk] = args;
    if (typeof chunk === 'string' || chunk instanceof Uint8Array)
      written += Buffer.byteLength(chunk);
    // With a Content-Length, the client has the whole response before `end` is called.
    if (!started || written >= declaredLength(res)) invalidate();
    return write.apply(res, args);
  });
  wrap(res, 'flushHeaders', (flush) => () => {
    if (!started) invalidate();
    return flush.call(res);
  });
  wrap(res, 'end', (end) => (...args) => {
    if (!ended) invalidate();
    ended = true;
    return end.apply(res, args);
  });
  res.once('close', () => {
    if (!ended) invalidate();
  });
}

const SAFE_METHODS = new Set(['GET', 'HEAD', 'OPTIONS', 'TRACE', 'QUERY']);

export function watchWrites(context: Context, req: Request, res: Response): void {
  if (!SAFE_METHODS.has(req.method)) watchWrite(context, req, res);
}

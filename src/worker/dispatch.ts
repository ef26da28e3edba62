import { AsyncResource } from 'node:async_hooks';
import { IncomingMessage, ServerResponse, type OutgoingHttpHeaders } from 'node:http';
import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import {
  setRun,
  type Destination,
  type Host,
  type Outcome,
  type PrefetchRequest,
  type Run,
} from '../jobs/run.js';
import type { Quota } from './quota.js';

/** The store remembers an invalidation for 5 s, and refuses a claim that reaches further back. */
const LONGEST_LOOK_BACK_MS = 3000;

/** Stands in for the trigger's connection. It leads nowhere, so a prefetch cannot leave. */
class Sink extends Duplex {
  readonly remoteAddress: string | undefined;
  readonly encrypted: true | undefined;

  /** What an errand's response has written. */
  readonly kept: Buffer[] | undefined;

  constructor({ caller: { peer, encrypted }, errand }: PrefetchRequest) {
    super({ decodeStrings: errand !== undefined });
    this.kept = errand && [];
    this.remoteAddress = peer;
    this.encrypted = encrypted || undefined;
    this.on('error', () => undefined);
  }

  override _read(): void {
    // The request is given its whole body at once.
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.kept?.push(chunk);
    done();
  }

  override _writev(chunks: { chunk: Buffer }[], done: () => void): void {
    this.kept?.push(...chunks.map(({ chunk }) => chunk));
    done();
  }

  address(): object {
    return {};
  }

  setTimeout(): this {
    return this;
  }

  setNoDelay(): this {
    return this;
  }

  setKeepAlive(): this {
    return this;
  }
}

function createMessages(request: PrefetchRequest, headers: Record<string, string>) {
  const socket = new Sink(request) as Sink & Socket;
  const req = new IncomingMessage(socket);
  req.method = request.method ?? 'GET';
  req.url = request.url;
  req.httpVersion = '1.1';
  req.httpVersionMajor = req.httpVersionMinor = 1;
  req.headers = { ...headers };
  const lines = Object.entries(headers);
  req.rawHeaders = lines.flat();
  const distinct = Object.fromEntries(lines.map(([name, value]) => [name, [value]]));
  req.headersDistinct = Object.setPrototypeOf(distinct, null) as typeof distinct;
  req.complete = true;
  if (request.body?.text) req.push(Buffer.from(request.body.text));
  req.push(null);
  const res = new ServerResponse(req);
  if (request.errand) res.useChunkedEncodingByDefault = false;
  res.assignSocket(socket);
  // A handler that is cut off may still write; that must not become an uncaught error.
  res.on('error', () => undefined);
  return { socket, req, res };
}

export interface Dispatch {
  outcome: Promise<Outcome>;
  /** The response's headers so far. */
  responseHeaders(): OutgoingHttpHeaders;
  /** If so, the session's own cookie changes with its content, and the old one stays good. */
  changedSession(): boolean;
  /** Set if middleware has answered 429, or express-rate-limit has counted the request. */
  quota(): Quota | undefined;
  /** For an errand: its head and body so far. */
  written(): Buffer;
  abort(): void;
}

/** Runs one request through the app, in this process. The outcome never rejects. */
export function dispatch(
  host: Host,
  request: PrefetchRequest,
  headers: Record<string, string>,
  { timeout, traces }: Destination,
  now: number,
): Dispatch {
  const { socket, req, res } = createMessages(request, headers);
  const startedAt = performance.now();
  const elapsed = () => performance.now() - startedAt;
  let resolve: (outcome: Outcome) => void;
  const outcome = new Promise<Outcome>((given) => (resolve = given));

  const run: Run = {
    request,
    traces,
    // Never before the write that triggered it, however the two machines read the clock.
    startedAt:
      request.since === undefined
        ? Math.max(now, request.queuedAt)
        : Math.max(request.since, now - LONGEST_LOOK_BACK_MS),
    taken: false,
    finished: false,
    finish(result) {
      if (run.finished) return;
      run.finished = true;
      clearTimeout(timer);
      run.onFinish?.();
      if (!res.writableEnded) socket.destroy();
      resolve(run.error ? { detail: run.error, ...result } : result);
    },
  };
  const fail = (reason: 'timeout' | 'closed', detail: string) =>
    run.finish({ kind: 'failed', reason, detail, handlerMs: elapsed() });
  const timer = setTimeout(fail, timeout, 'timeout', `no response within ${timeout} ms`);

  res.once('finish', () => {
    // Not within the write that finished it, where Node would build an error for nobody.
    process.nextTick(() => socket.destroy());
    req.resume();
    if (run.taken && !request.errand) return;
    const { statusCode: status } = res;
    const detail = run.error ?? `answered ${status} before it reached target()`;
    run.finish({ kind: 'uncacheable', reason: 'status', status, detail, handlerMs: elapsed() });
  });
  res.once('close', () => {
    if (!res.writableEnded) fail('closed', run.error ?? 'the response was cut off');
  });
  setRun(req, run);
  // A scope of its own: `enterWith` writes to the current one, where the next prefetch would read it.
  const scope = new AsyncResource('forefetch');
  scope.runInAsyncScope(() => host.dispatch(req, res, run));
  scope.emitDestroy();
  return {
    outcome,
    responseHeaders: () => res.getHeaders(),
    changedSession() {
      try {
        return run.changedSession?.() === true;
      } catch {
        // A session that is not JSON is reported when the key is made.
        return false;
      }
    },
    quota() {
      if (res.statusCode === 429 && !run.taken) return { limit: 0, remaining: 0 };
      const { rateLimit } = req as { rateLimit?: Partial<Quota> };
      return typeof rateLimit?.remaining === 'number'
        ? { limit: 0, remaining: 0, ...rateLimit }
        : undefined;
    },
    written: () => Buffer.concat(socket.kept ?? []),
    abort: () => run.finish({ kind: 'dropped', reason: 'closing' }),
  };
}

import type { ServerResponse } from 'node:http';
import { http2StreamOf } from './hold.js';
import { beforeCall, subscribe } from './interceptor.js';

/** NaN if there is none. `getHeader` does not know a header that only `writeHead` was given. */
function declaredLength(res: ServerResponse): number {
  const { _header: sent } = res as { _header?: unknown };
  const inHead = () => /^content-length: *(\d+)/im.exec(typeof sent === 'string' ? sent : '')?.[1];
  return Number(res.getHeader('content-length') ?? inHead());
}

/**
 * Calls `listener` before the response's first byte, since a client may act on the status alone,
 * and again before its last, if the handler went on. A client that leaves early counts as well.
 */
export function beforeSending(res: ServerResponse, listener: () => void): void {
  let started = false;
  let ended = false;
  let written = 0;
  const announce = () => {
    started = true;
    if (!ended) listener();
  };

  subscribe(res, {
    onChunk({ data, isLast }) {
      if (!isLast && (typeof data === 'string' || data instanceof Uint8Array))
        written += Buffer.byteLength(data);
      // With a Content-Length, the client has the whole response before `end` is called.
      if (isLast || !started || written >= declaredLength(res)) announce();
      ended ||= isLast;
    },
  });
  // HTTP/1 keeps the head for the first chunk, and HTTP/2 sends it at once.
  beforeCall(res, [http2StreamOf(res) ? 'writeHead' : 'flushHeaders'], () => started || announce());
  res.once('close', announce);
}

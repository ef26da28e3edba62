import { Position, subscribe } from './interceptor.js';
import type { Outgoing } from './response.js';

/** Remembers the response's headers, and returns a function that puts them back. */
export function rememberHeaders(res: Outgoing): () => void {
  const before = structuredClone({ ...res.getHeaders() });
  return () => {
    for (const name of res.getHeaderNames()) if (!(name in before)) res.removeHeader(name);
    for (const [name, value] of Object.entries(before)) {
      if (value !== undefined && value !== res.getHeader(name)) res.setHeader(name, value);
    }
  };
}

/**
 * If the handler begins a 5xx response, `replace` gets to send another and returns whether it did.
 * Whatever the handler goes on to write is then discarded.
 */
export function onServerError(res: Outgoing, replace: (status: number) => boolean): void {
  // Middleware after the cache is there for the failed response, not for its replacement.
  const position = new Position(res);
  let begun = false;
  let replaced = false;
  subscribe(res, {
    discards(status) {
      if (begun) return replaced;
      begun = true;
      return (replaced = status >= 500 && position.send(() => replace(status)));
    },
  });
}

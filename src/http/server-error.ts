import type { Outgoing } from './response.js';
import { wrap, type Method } from './wrap.js';

const METHODS = ['writeHead', 'write', 'end'] as const;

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
  let state: 'watching' | 'passing' | 'discarding' = 'watching';
  const inner = {} as Record<(typeof METHODS)[number], Method>;

  const attempt = (status: number) => {
    state = 'passing';
    // Middleware after the cache has wrapped these for the failed response, not for its replacement.
    const outer = {
      write: Reflect.get(res, 'write') as Method,
      end: Reflect.get(res, 'end') as Method,
    };
    Object.assign(res, { write: inner.write, end: inner.end });
    if (replace(status)) state = 'discarding';
    Object.assign(res, outer);
  };

  for (const name of METHODS) {
    wrap(res, name, (method) => {
      inner[name] = method;
      return (...args) => {
        if (state === 'watching') {
          const status = Number(name === 'writeHead' ? args[0] : res.statusCode);
          if (status >= 500) attempt(status);
          else state = 'passing';
        }
        if (state !== 'discarding') return method.apply(res, args);
        const done = args.find((arg) => typeof arg === 'function');
        if (done) process.nextTick(done);
        return name === 'write' ? true : res;
      };
    });
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Application } from 'express';
import { wrap } from '../../http/wrap.js';

function putBack<T extends object>(object: T, name: keyof T): void {
  if (!Object.hasOwn(object, name)) return;
  const value = object[name];
  if (Reflect.deleteProperty(object, name)) object[name] = value;
}

/**
 * Express gives each request and response a new prototype and then adds to them, which leaves each
 * with a hidden class of its own: in V8 every later property access, Node's and Express's too, misses
 * its inline cache. Taking out one property and putting it back, before Express sees the object, turns
 * it into a dictionary, and those share one class. Nothing changes but the order of its keys.
 */
export function useDictionaryMode(app: Application): void {
  wrap(
    app as unknown as { handle: unknown },
    'handle',
    (handle) =>
      function loosened(...args) {
        putBack(args[0] as IncomingMessage, 'httpVersionMajor');
        putBack(args[1] as ServerResponse, 'sendDate');
        return handle.apply(this, args);
      },
  );
}

import { IncomingMessage, ServerResponse } from 'node:http';
import type { Application, Express } from 'express';
import { wrap } from '../../http/wrap.js';

/** From Node 24 on, V8 shares the classes of such objects by itself, and dictionaries are slower. */
const SHARES_CLASSES = parseInt(process.versions.v8, 10) >= 13;

function asDictionary<T extends object>(object: T, prototype: object, name: keyof T): void {
  // First, as Express is about to: a dictionary that gets a new prototype has a class of its own again.
  Object.setPrototypeOf(object, prototype);
  if (!Object.hasOwn(object, name)) return;
  const value = object[name];
  if (Reflect.deleteProperty(object, name)) object[name] = value;
}

/**
 * Express gives each request and response a new prototype and then adds to them, which leaves each
 * with a hidden class of its own: in V8 every later property access, Node's and Express's too, misses
 * its inline cache. Taking out one property and putting it back turns the object into a dictionary,
 * and those share one class. Nothing changes but the order of its keys.
 */
export function useDictionaryMode(app: Application): void {
  if (SHARES_CLASSES) return;
  wrap(
    app as unknown as { handle: unknown },
    'handle',
    (handle) =>
      function inDictionaryMode(...args) {
        const [req, res] = args;
        // Those of HTTP/2 get their prototypes from a bridge.
        if (req instanceof IncomingMessage && res instanceof ServerResponse) {
          asDictionary(req, (app as Express).request, 'httpVersionMajor');
          asDictionary(res, (app as Express).response, 'sendDate');
        }
        return handle.apply(this, args);
      },
  );
}

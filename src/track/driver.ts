import type { Method } from '../http/wrap.js';
import type { Host } from './database.js';

/** A driver's hooks, while they are in place. */
export interface Hooks {
  /** Resolves once what it needs, such as a parser, has been loaded. */
  ready: Promise<unknown>;
  /** How many callers are waiting because one of the driver's pools is full. */
  queued(): number;
  remove(): void;
}

export interface Driver {
  name: string;
  /** The object that stands for this copy of the driver, if `module` is one. */
  find(module: object): object | undefined;
  /** Says why this version cannot be watched. */
  fault(found: object): string | undefined;
  watch(found: object, host: Host): Hooks;
}

/** Methods that have been wrapped. One that a tracer has wrapped since stays, and does nothing. */
export class Patches {
  isActive = true;
  readonly #undo: (() => void)[] = [];

  /** What `make` returns must only call `inner` once `isActive` is false. */
  wrap(object: object, name: string, make: (inner: Method) => Method): void {
    const methods = object as Record<string, Method>;
    const own = Object.getOwnPropertyDescriptor(object, name);
    const inner = methods[name] as Method;
    const wrapper = Object.defineProperties(make(inner), {
      name: { value: inner.name },
      length: { value: inner.length },
    });
    Object.defineProperty(object, name, { configurable: true, writable: true, value: wrapper });
    this.#undo.push(() =>
      removed.set(wrapper, () =>
        own ? Object.defineProperty(object, name, own) : Reflect.deleteProperty(object, name),
      ),
    );
    // Engines may close in any order, so this also takes off those that closed beneath it.
    this.#undo.push(() => {
      while (removed.get(methods[name] as Method)?.());
    });
  }

  remove(): void {
    this.isActive = false;
    for (const undo of this.#undo.splice(0)) undo();
  }
}

const removed = new WeakMap<Method, () => unknown>();

import type { Method } from './wrap.js';

/** Changes to one object's properties that can be taken back. */
export class Overrides {
  readonly #undo: (() => void)[] = [];
  #active = true;

  constructor(private readonly object: object) {}

  property(name: string, descriptor: PropertyDescriptor): void {
    const before = Object.getOwnPropertyDescriptor(this.object, name);
    Object.defineProperty(this.object, name, { configurable: true, ...descriptor });
    this.#undo.push(() => {
      // Someone else has wrapped ours since, and will put it back when they are done.
      if (descriptor.value && Reflect.get(this.object, name) !== descriptor.value) return;
      if (before) Object.defineProperty(this.object, name, before);
      else Reflect.deleteProperty(this.object, name);
    });
  }

  /** Hands each call of a method to `intercept`, with a function that makes the original call. */
  method(name: string, intercept: (call: () => unknown) => unknown): void {
    const original = Reflect.get(this.object, name) as Method | null | undefined;
    if (typeof original !== 'function') return;
    const value = (...args: unknown[]) => {
      const call = () => original.apply(this.object, args);
      return this.#active ? intercept(call) : call();
    };
    this.property(name, { value, writable: true });
  }

  restore(): void {
    this.#active = false;
    for (const undo of this.#undo.splice(0).reverse()) undo();
  }
}

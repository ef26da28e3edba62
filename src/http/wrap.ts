export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Replaces a method with what `make` builds from it. A response has `interceptor.ts` instead. */
export function wrap<T extends object>(object: T, name: keyof T, make: (inner: Method) => Method) {
  object[name] = make(object[name] as Method) as T[keyof T];
}

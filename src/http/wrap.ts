export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Replaces a method on one object with what `make` builds from the method that was there. */
export function wrap<T extends object>(object: T, name: keyof T, make: (inner: Method) => Method) {
  const outer = make(object[name] as Method);
  object[name] = outer as T[keyof T];
  return outer;
}

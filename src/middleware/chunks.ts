/** Gathers what is passed to `write` and `end`, up to a limit. */
export class Chunks {
  #chunks: Buffer[] = [];
  #size = 0;

  constructor(private readonly limit: number) {}

  get overflowed(): boolean {
    return this.#size > this.limit;
  }

  /** Copies, because a handler may reuse its buffer. */
  add(chunk: unknown, encoding: unknown): void {
    if (this.overflowed || (typeof chunk !== 'string' && !(chunk instanceof Uint8Array))) return;
    const named = typeof encoding === 'string' && Buffer.isEncoding(encoding) ? encoding : 'utf8';
    this.#size += Buffer.byteLength(chunk, named);
    if (this.overflowed) this.#chunks = [];
    else
      this.#chunks.push(typeof chunk === 'string' ? Buffer.from(chunk, named) : Buffer.from(chunk));
  }

  join(): Buffer {
    return this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
  }
}

export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** Replaces a method on one object with what `make` builds from the method that was there. */
export function wrap<T extends object>(object: T, name: keyof T, make: (inner: Method) => Method) {
  const outer = make(object[name] as Method);
  object[name] = outer as T[keyof T];
  return outer;
}

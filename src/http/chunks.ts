const encodingOf = (given: unknown) =>
  typeof given === 'string' && Buffer.isEncoding(given) ? given : 'utf8';

/** A copy of what was passed to `write` or `end`, since a handler may reuse its buffer. */
export function toBuffer(chunk: unknown, encoding: unknown): Buffer | undefined {
  if (typeof chunk === 'string') return Buffer.from(chunk, encodingOf(encoding));
  return chunk instanceof Uint8Array ? Buffer.from(chunk) : undefined;
}

/** Gathers what is passed to `write` and `end`, up to a limit. */
export class Chunks {
  #chunks: Buffer[] = [];
  #size = 0;

  constructor(public limit: number) {}

  get overflowed(): boolean {
    return this.#size > this.limit;
  }

  add(chunk: unknown, encoding: unknown): void {
    if (this.overflowed || (typeof chunk !== 'string' && !(chunk instanceof Uint8Array))) return;
    this.#size += Buffer.byteLength(chunk, encodingOf(encoding));
    if (this.overflowed) this.#chunks = [];
    else this.#chunks.push(toBuffer(chunk, encoding) as Buffer);
  }

  join(): Buffer {
    return this.#chunks.length === 1 ? (this.#chunks[0] as Buffer) : Buffer.concat(this.#chunks);
  }
}

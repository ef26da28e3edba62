import { Chunks } from './chunks.js';
import { subscribe } from './interceptor.js';
import type { Outgoing } from './response.js';

export interface Tappable {
  res: Outgoing;
  onWholeBody?(listener: (body: string | Buffer) => void): void;
}

/** Keeps a trigger's response body for the rules that read it. It changes nothing that is sent. */
export class BodyTap {
  /** The body as it was handed over whole, which a 304 or a compressor would hide. */
  whole: string | Buffer | undefined;
  readonly #chunks: Chunks;

  constructor(source: Tappable, limit: number) {
    const chunks = (this.#chunks = new Chunks(limit));
    source.onWholeBody?.((body) => (this.whole = body));
    subscribe(source.res, {
      onChunk: ({ data, encoding }) => {
        if (this.whole === undefined) chunks.add(data, encoding);
      },
    });
  }

  /** Lets a second reader, who takes more, share this tap. */
  widen(limit: number): this {
    this.#chunks.limit = Math.max(this.#chunks.limit, limit);
    return this;
  }

  get body(): string | Buffer | { unavailable: 'too-large' | 'no-body' } {
    const body = this.whole ?? this.#chunks.join();
    if (this.#chunks.overflowed || body.length > this.#chunks.limit)
      return { unavailable: 'too-large' };
    return body.length === 0 ? { unavailable: 'no-body' } : body;
  }
}

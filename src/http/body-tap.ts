import { Chunks } from './chunks.js';
import type { Outgoing } from './response.js';
import { wrap } from './wrap.js';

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
    const { res } = source;
    source.onWholeBody?.((body) => (this.whole = body));
    for (const name of ['write', 'end'] as const) {
      wrap(res, name, (inner) => (...args) => {
        if (this.whole === undefined) chunks.add(args[0], args[1]);
        return inner.apply(res, args);
      });
    }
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

import { Chunks } from './chunks.js';
import { decoded } from './content-encoding.js';
import { subscribe } from './interceptor.js';
import { headerText, type Outgoing } from './response.js';

type Body = string | Buffer | { unavailable: 'too-large' | 'no-body' };

export interface Tappable {
  res: Outgoing;
  onWholeBody?(listener: (body: string | Buffer) => void): void;
}

/** Keeps a trigger's response body for the rules that read it. It changes nothing that is sent. */
export class BodyTap {
  /** The body as it was handed over whole, which a 304 or a compressor would hide. */
  whole: string | Buffer | undefined;
  readonly #chunks: Chunks;
  /** As it was when the body began, since a compressor further out sets it for other bytes. */
  #encoding: string | undefined;
  #plain: Body | undefined;

  constructor(source: Tappable, limit: number) {
    const chunks = (this.#chunks = new Chunks(limit));
    const begin = () => (this.#encoding ??= headerText(source.res.getHeader('content-encoding')));
    source.onWholeBody?.((body) => (begin(), (this.whole = body)));
    subscribe(source.res, {
      onChunk: ({ data, encoding }) => {
        begin();
        if (this.whole === undefined) chunks.add(data, encoding);
      },
    });
  }

  /** Lets a second reader, who takes more, share this tap. */
  widen(limit: number): this {
    this.#chunks.limit = Math.max(this.#chunks.limit, limit);
    return this;
  }

  get body(): Body {
    const body = this.whole ?? this.#chunks.join();
    if (this.#chunks.overflowed || body.length > this.#chunks.limit)
      return { unavailable: 'too-large' };
    return body.length === 0 ? { unavailable: 'no-body' } : body;
  }

  /** Of a response that has ended: its body, without the compression of a handler or of later middleware. */
  get plain(): Body {
    return (this.#plain ??= this.#decode(this.body));
  }

  #decode(body: Body): Body {
    if (!this.#encoding || !Buffer.isBuffer(body)) return body;
    const plain = decoded(body, this.#encoding);
    if (plain.length > this.#chunks.limit) return { unavailable: 'too-large' };
    // After an early `writeHead`, the header may be that of a compressor further out.
    return plain.length > 0 ? plain : body;
  }
}

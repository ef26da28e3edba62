import type { Response } from 'express';
import type { TriggerSample } from '../rules/index.js';
import { Chunks, wrap } from './chunks.js';

/** Keeps a trigger's response body for the rules that read it. It changes nothing that is sent. */
export class BodyTap {
  /** The body as it was handed over whole, which a 304 or a compressor would hide. */
  whole: string | Buffer | undefined;
  readonly #chunks: Chunks;

  constructor(
    res: Response,
    private readonly limit: number,
  ) {
    const chunks = (this.#chunks = new Chunks(limit));
    wrap(res, 'send', (send) => (...args) => {
      const [body] = args;
      if (typeof body === 'string' || Buffer.isBuffer(body)) this.whole = body;
      return send.apply(res, args);
    });
    for (const name of ['write', 'end'] as const) {
      wrap(res, name, (inner) => (...args) => {
        if (this.whole === undefined) chunks.add(args[0], args[1]);
        return inner.apply(res, args);
      });
    }
  }

  get body(): TriggerSample['body'] {
    const body = this.whole ?? this.#chunks.join();
    if (this.#chunks.overflowed || body.length > this.limit) return { unavailable: 'too-large' };
    return body.length === 0 ? { unavailable: 'no-body' } : body;
  }
}

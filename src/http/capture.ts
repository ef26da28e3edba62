import type { ServerResponse } from 'node:http';
import type { Readable } from 'node:stream';
import { Chunks } from './chunks.js';
import { HeadWatch } from './head.js';
import { aroundCall, Position, subscribe, type Chunk } from './interceptor.js';
import type { Outgoing, ResponseHead } from './response.js';

export interface Capturable {
  res: Outgoing;
  /** Node's own response, which `res` is or stands in front of. */
  rawResponse: ServerResponse;
  /** Runs code whose reading of the request is not the handler's. */
  unwatched<T>(act: () => T): T;
}

export interface CaptureHooks {
  /** Called before the head is sent. Returns false to capture no further. */
  onHead(head: ResponseHead): boolean;
  /** The client is being sent something before the handler has said all. */
  onPartial?(): void;
  /** The handler has said all. */
  onLastChunk?(head: ResponseHead, body: () => Buffer): void;
  /** Called after the response has ended, with what earlier middleware added to it in place. */
  onEnd(head: ResponseHead, body: Buffer): void;
  /** `left`: the connection closed before the handler had answered. */
  onGiveUp(reason: 'too-large' | 'incomplete' | 'status', left?: boolean): void;
}

/** Copies what the handler sends, before any earlier middleware compresses or adds to it. */
export class Capture {
  readonly #watch: HeadWatch;
  readonly #chunks: Chunks;
  readonly #position: Position;
  #head: ResponseHead | undefined;
  #declaredLength: unknown;
  #begun = false;
  /** The last stream that was piped into the response. */
  #piped: Readable | undefined;
  #state: 'capturing' | 'flushing' | 'over' = 'capturing';

  constructor(
    private readonly source: Capturable,
    maxSize: number,
    private readonly hooks: CaptureHooks,
  ) {
    const { res, rawResponse } = source;
    this.#watch = new HeadWatch(res);
    this.#chunks = new Chunks(maxSize);
    subscribe(res, {
      onHead: () => this.#takeHead(true),
      onChunk: (chunk) => {
        this.#take(chunk);
        if (!chunk.isLast) this.#notePartial();
      },
      // What earlier middleware reads as the response passes it, it reads again on a hit.
      around: (pass, method) => (method === 'end' ? this.#end(pass) : source.unwatched(pass)),
    });
    this.#position = new Position(res);
    aroundCall(rawResponse, ['flushHeaders'], (pass, args) => {
      pass(args);
      this.#notePartial();
    });
    rawResponse.on('pipe', (source: Readable) => (this.#piped = source));
    // A handler may stop short once its client has gone.
    rawResponse.once('close', () => this.#state !== 'over' && this.#giveUp('incomplete'));
  }

  get cors(): boolean {
    return this.#watch.cors;
  }

  stop(): void {
    this.#state = 'over';
    this.#watch.restore();
  }

  #giveUp(reason: Parameters<CaptureHooks['onGiveUp']>[0]): void {
    this.stop();
    this.hooks.onGiveUp(reason, this.#head === undefined);
  }

  #notePartial(): void {
    if (this.#state === 'capturing') this.hooks.onPartial?.();
  }

  #takeHead(early: boolean): void {
    if (this.#state !== 'capturing' || this.#head) return;
    const { res, rawResponse } = this.source;
    this.source.unwatched(() => {
      const head = (this.#head = this.#watch.read(res !== rawResponse));
      if (head.sending) head.sending.early = early;
      this.#declaredLength = res.getHeader('content-length');
      this.#watch.restore();
      if (!this.hooks.onHead(head)) this.#state = 'over';
    });
  }

  #take({ data, encoding, isLast }: Chunk): void {
    const { res, rawResponse } = this.source;
    if (this.#state !== 'capturing') return;
    // Middleware after the target may add headers at the last moment, and they are the handler's.
    if (!this.#head && res === rawResponse && this.#position.isHeadWrapped)
      res.writeHead(res.statusCode);
    this.#takeHead(!isLast);
    if (this.#state !== 'capturing') return;
    if (this.#head?.sending && !this.#begun) {
      const isUtf8 = typeof encoding !== 'string' || encoding === 'utf8';
      this.#head.sending.text = typeof data === 'string' && isUtf8;
    }
    this.#begun = true;
    this.#chunks.add(data, encoding);
    if (this.#chunks.overflowed) this.#giveUp('too-large');
  }

  #end(pass: () => unknown): unknown {
    const { res, rawResponse } = this.source;
    const fault = this.#state === 'capturing' && this.#faultAtEnd();
    if (fault) this.#giveUp(fault);
    if (this.#state !== 'capturing') return pass();
    this.#state = 'flushing';
    this.hooks.onLastChunk?.(this.#head as ResponseHead, () => this.#chunks.join());
    const result = this.source.unwatched(pass);
    if (res.headersSent) this.#finish();
    else rawResponse.once('finish', () => this.#finish());
    return result;
  }

  /** A handler that fails after its head has gone can only show that in other ways. */
  #faultAtEnd(): 'status' | 'incomplete' | undefined {
    const { statusCode, _trailer: trailers } = this.source.rawResponse as ServerResponse & {
      _trailer?: string;
    };
    // A 304 is ours: the client had the response already.
    if (statusCode !== this.#head?.status && statusCode !== 304) return 'status';
    return trailers || this.#piped?.errored ? 'incomplete' : undefined;
  }

  #finish(): void {
    if (this.#state !== 'flushing') return;
    this.#state = 'over';
    const body = this.#chunks.join();
    const isShort =
      this.#declaredLength !== undefined && Number(this.#declaredLength) !== body.length;
    if (isShort) this.hooks.onGiveUp('incomplete');
    else this.hooks.onEnd(this.#head as ResponseHead, body);
  }
}

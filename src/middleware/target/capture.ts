import type { Response } from 'express';
import type { ResponseHead } from '../../cache/cacheability.js';
import { Chunks, wrap } from '../request/chunks.js';
import { applyWriteHead, HeadWatch } from './head.js';

export interface CaptureHooks {
  /** Called before the head is sent. Returns false to capture no further. */
  onHead(head: ResponseHead): boolean;
  /** Called after the response has ended, with what earlier middleware added to it in place. */
  onEnd(head: ResponseHead, body: Buffer): void;
  /** `left`: the connection closed before the handler had answered. */
  onGiveUp(reason: 'too-large' | 'incomplete', left?: boolean): void;
}

/**
 * Copies what the handler sends, before any earlier middleware compresses or adds to it.
 * Returns a function that stops the capture.
 */
export function capture(res: Response, maxSize: number, hooks: CaptureHooks): () => void {
  const watch = new HeadWatch(res);
  const chunks = new Chunks(maxSize);
  let head: ResponseHead | undefined;
  let declared: unknown;
  let active = true;
  let flushing = false;
  const stop = () => {
    active = false;
    watch.restore();
  };
  const giveUp = (reason: 'too-large' | 'incomplete') => {
    stop();
    hooks.onGiveUp(reason, head === undefined);
  };

  const takeHead = () => {
    head = watch.read();
    declared = res.getHeader('content-length');
    watch.restore();
    if (!hooks.onHead(head)) active = false;
  };
  const ownWriteHead = wrap(res, 'writeHead', (writeHead) => (...args) => {
    if (!active || head) return writeHead.apply(res, args);
    applyWriteHead(res, args);
    takeHead();
    return writeHead.call(res, res.statusCode);
  });
  const take = (chunk: unknown, encoding: unknown) => {
    // Middleware after the target may add headers at the last moment, and they are the handler's.
    if (!head && res.writeHead !== ownWriteHead) res.writeHead(res.statusCode);
    if (active && !head) takeHead();
    if (!active) return;
    chunks.add(chunk, encoding);
    if (chunks.overflowed) giveUp('too-large');
  };

  wrap(res, 'write', (write) => (...args) => {
    if (active) take(args[0], args[1]);
    return write.apply(res, args);
  });
  wrap(res, 'end', (end) => (...args) => {
    if (active) take(args[0], args[1]);
    const whole = active ? head : undefined;
    active = false;
    const result = end.apply(res, args);
    if (!whole) return result;
    const body = chunks.join();
    if (declared !== undefined && Number(declared) !== body.length) hooks.onGiveUp('incomplete');
    else if (res.headersSent) hooks.onEnd(whole, body);
    else {
      flushing = true;
      res.once('finish', () => {
        flushing = false;
        hooks.onEnd(whole, body);
      });
    }
    return result;
  });
  // A handler may stop short once its client has gone.
  res.once('close', () => {
    if (active || flushing) giveUp('incomplete');
  });
  return stop;
}

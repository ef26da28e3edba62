import { toBuffer } from './chunks.js';
import { applyWriteHead } from './head.js';
import type { Outgoing } from './response.js';
import { wrap } from './wrap.js';

/** The length of the end of `bytes` that could be the start of `text`. */
function overhang(bytes: Buffer, text: string): number {
  for (let length = Math.min(text.length - 1, bytes.length); length > 0; length--) {
    if (text.startsWith(bytes.toString('latin1', bytes.length - length))) return length;
  }
  return 0;
}

/** Sends `value` wherever the response has `standIn`. Both are ASCII, and equally long. */
export function substitute(res: Outgoing, standIn: string, value: string): void {
  let carried = Buffer.alloc(0);
  const restore = (text: unknown) => String(text).replaceAll(standIn, value);
  const restoreHeaders = () => {
    for (const [name, header] of Object.entries(res.getHeaders())) {
      if (!String(header).includes(standIn)) continue;
      res.setHeader(name, Array.isArray(header) ? header.map(restore) : restore(header));
    }
  };

  for (const name of ['write', 'end'] as const) {
    wrap(res, name, (inner) => (...args) => {
      // A framework's reply never calls `writeHead` by itself.
      if (!res.headersSent) restoreHeaders();
      const isWholeText = name === 'end' && carried.length === 0 && typeof args[0] === 'string';
      if (isWholeText && args.length === 1) return inner.call(res, restore(args[0]));
      const bytes = Buffer.concat([carried, toBuffer(args[0], args[1]) ?? Buffer.alloc(0)]);
      for (let at = bytes.indexOf(standIn); at >= 0; at = bytes.indexOf(standIn, at + 1)) {
        bytes.write(value, at, 'latin1');
      }
      const ready = bytes.length - (name === 'write' ? overhang(bytes, standIn) : 0);
      carried = bytes.subarray(ready);
      const done = args.find((arg) => typeof arg === 'function');
      return inner.call(res, bytes.subarray(0, ready), done);
    });
  }

  wrap(res, 'writeHead', (writeHead) => (...args) => {
    applyWriteHead(res, args);
    restoreHeaders();
    return writeHead.call(res, res.statusCode);
  });
}

import { toBuffer } from './chunks.js';
import { subscribe } from './interceptor.js';
import type { Outgoing } from './response.js';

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

  subscribe(res, {
    onHead: restoreHeaders,
    onChunk(chunk) {
      const { data, encoding, isLast } = chunk;
      // A framework's reply never calls `writeHead` by itself.
      if (!res.headersSent) restoreHeaders();
      if (isLast && carried.length === 0 && typeof data === 'string' && encoding === undefined) {
        chunk.data = restore(data);
        return;
      }
      const bytes = Buffer.concat([carried, toBuffer(data, encoding) ?? Buffer.alloc(0)]);
      for (let at = bytes.indexOf(standIn); at >= 0; at = bytes.indexOf(standIn, at + 1)) {
        bytes.write(value, at, 'latin1');
      }
      const ready = bytes.length - (isLast ? 0 : overhang(bytes, standIn));
      carried = bytes.subarray(ready);
      chunk.data = bytes.subarray(0, ready);
    },
  });
}

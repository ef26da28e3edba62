import { brotliDecompressSync, unzipSync } from 'node:zlib';

const MAX_DECODED = 8 * 2 ** 20;

/** For looking into a body that was compressed after the target. Empty if that cannot be done. */
export function decoded(body: Buffer, encoding: string): Buffer {
  if (encoding === '' || encoding === 'identity') return body;
  try {
    return (encoding === 'br' ? brotliDecompressSync : unzipSync)(body, {
      maxOutputLength: MAX_DECODED,
    });
  } catch {
    return Buffer.alloc(0);
  }
}

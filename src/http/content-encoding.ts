import zlib from 'node:zlib';
import { ownHeader, type ResponseHead } from './response.js';

const MAX_DECODED = 8 * 2 ** 20;

/** Node has zstd from 22.15, and @fastify/compress then prefers it. */
const { zstdDecompressSync } = zlib as { zstdDecompressSync?: typeof zlib.unzipSync };
const DECODERS = new Map([
  ['br', zlib.brotliDecompressSync],
  ['zstd', zstdDecompressSync],
]);

/** For looking into a body that was compressed after the target. Empty if that cannot be done. */
export function decoded(body: Buffer, encoding: string): Buffer {
  if (encoding === '' || encoding === 'identity') return body;
  try {
    return (DECODERS.get(encoding) ?? zlib.unzipSync)(body, { maxOutputLength: MAX_DECODED });
  } catch {
    return Buffer.alloc(0);
  }
}

/** Not by the response's header, which a compressor before the target sets for other bytes. */
export const plainBody = (head: ResponseHead, body: Buffer): Buffer =>
  decoded(body, ownHeader(head, 'content-encoding') ?? '');

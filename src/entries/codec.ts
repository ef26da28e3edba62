import { promisify } from 'node:util';
import * as zlib from 'node:zlib';

/** Compresses bodies before they are sealed. It is given at most 256 kB at a time. */
export interface Codec {
  /** Recorded in each entry. An entry with a name that this process lacks is a miss. */
  name: string;
  /** Smaller bodies are stored as they are. Default 1,024 bytes. */
  threshold?: number;
  encode(body: Buffer): Buffer | Promise<Buffer>;
  /** `size` is the length of the body that was encoded. */
  decode(encoded: Buffer, size: number): Buffer | Promise<Buffer>;
}

/** Up to here the work takes less time than handing it to the thread pool. */
const INLINE = 32 * 1024;
const compressLater = promisify(zlib.brotliCompress);
const decompressLater = promisify(zlib.brotliDecompress);
const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_LGWIN, Z_MIN_CHUNK } = zlib.constants;

/** Brotli's quality 1 shrinks JSON as much as deflate's fastest level, in two thirds of the time. */
export const brotli: Codec = {
  name: 'br',
  encode(body) {
    const { length } = body;
    const params = {
      [BROTLI_PARAM_QUALITY]: length > INLINE ? 2 : 1,
      // A window no larger than the body is quicker to set up.
      [BROTLI_PARAM_LGWIN]: Math.max(10, Math.ceil(Math.log2(length + 17))),
    };
    const options = { params, chunkSize: Math.max(length >> 1, Z_MIN_CHUNK) };
    return length > INLINE ? compressLater(body, options) : zlib.brotliCompressSync(body, options);
  },
  decode(encoded, size) {
    // One spare byte lets it finish in a single buffer.
    const options = { chunkSize: Math.max(size + 1, Z_MIN_CHUNK) };
    return size > INLINE
      ? decompressLater(encoded, options)
      : zlib.brotliDecompressSync(encoded, options);
  },
};

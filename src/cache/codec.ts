import { promisify } from 'node:util';
import {
  constants,
  deflateRaw,
  deflateRawSync,
  inflateRaw,
  inflateRawSync,
  type ZlibOptions,
} from 'node:zlib';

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
const deflateLater = promisify(deflateRaw);
const inflateLater = promisify(inflateRaw);

/** By default zlib sets up 256 kB of tables, which for a small body takes longer than the work. */
function optionsFor(size: number): ZlibOptions {
  const windowBits = Math.min(15, Math.max(10, Math.ceil(Math.log2(size + 262))));
  const chunkSize = Math.max(size, constants.Z_MIN_CHUNK);
  return { level: constants.Z_BEST_SPEED, windowBits, memLevel: windowBits - 7, chunkSize };
}

export const deflate: Codec = {
  name: 'deflate',
  encode: (body) =>
    body.length > INLINE
      ? deflateLater(body, { level: 4 })
      : deflateRawSync(body, optionsFor(body.length)),
  decode(encoded, size) {
    // One spare byte lets zlib finish in a single buffer.
    const options = { chunkSize: Math.max(size + 1, constants.Z_MIN_CHUNK) };
    return size > INLINE ? inflateLater(encoded, options) : inflateRawSync(encoded, options);
  },
};

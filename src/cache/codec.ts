import { promisify } from 'node:util';
import { constants, deflateRaw, deflateRawSync, inflateRaw, inflateRawSync } from 'node:zlib';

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

export const deflate: Codec = {
  name: 'deflate',
  encode: (body) =>
    body.length > INLINE
      ? deflateLater(body, { level: 4 })
      : deflateRawSync(body, { level: constants.Z_BEST_SPEED }),
  decode(encoded, size) {
    // One spare byte lets zlib finish in a single buffer.
    const options = { chunkSize: Math.max(size + 1, constants.Z_MIN_CHUNK) };
    return size > INLINE ? inflateLater(encoded, options) : inflateRawSync(encoded, options);
  },
};

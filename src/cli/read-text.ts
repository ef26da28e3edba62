import { createReadStream } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { decodeText } from '../config/text.js';
import { messageOf } from '../events/log.js';

/** The sitemap protocol's own limit, and ample for anything else. */
const MAX_BYTES = 50 * 2 ** 20;

type Bytes = AsyncIterable<Uint8Array>;

export const openFile = (path: string): Bytes =>
  path === '-' ? process.stdin : createReadStream(path);

/** A user's file, gzipped or not, as clean text. `-` is standard input. */
export async function readText(
  source: string,
  open: (source: string) => Bytes | Promise<Bytes> = openFile,
): Promise<string> {
  try {
    const chunks: Uint8Array[] = [];
    let size = 0;
    for await (const chunk of await open(source)) {
      if ((size += chunk.length) > MAX_BYTES) throw new Error('it is over 50 MiB; split it');
      chunks.push(chunk);
    }
    const bytes = Buffer.concat(chunks);
    const zipped = bytes[0] === 0x1f && bytes[1] === 0x8b;
    return decodeText(zipped ? gunzipSync(bytes, { maxOutputLength: MAX_BYTES }) : bytes);
  } catch (error) {
    throw new Error(`Could not read ${source}: ${messageOf(error)}`, { cause: error });
  }
}

import { isUtf8 } from 'node:buffer';
import { createGunzip } from 'node:zlib';
import { decodeUtf16, encodingOf, SNIFFED_BYTES } from '../../config/text.js';

const UTF8_SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}/g;
const MAX_GZIP_LAYERS = 3;
const PACKED = { zip: '504b0304', bzip2: '425a68', xz: 'fd377a58', zstd: '28b52ffd' };

/** At least `size` of a stream's start, unless it is shorter, and the whole stream again. */
export async function peek<Chunk extends { length: number }>(
  chunks: AsyncIterable<Chunk>,
  size: number,
): Promise<[Chunk[], AsyncIterable<Chunk>]> {
  const rest = chunks[Symbol.asyncIterator]();
  const head: Chunk[] = [];
  for (let length = 0; length < size;) {
    const next = await rest.next();
    if (next.done) break;
    head.push(next.value);
    length += next.value.length;
  }
  async function* whole() {
    yield* head;
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return [head, whole()];
}

async function* gunzip(bytes: AsyncIterable<Buffer>, onDamage: () => void) {
  // A stream that fails discards what it has buffered, so its output is taken as it comes.
  const ready: Buffer[] = [];
  const zlib = createGunzip({ chunkSize: 64 * 1024 }).on('data', (it: Buffer) => ready.push(it));
  let damaged = false;
  let wake = () => {};
  zlib.on('error', () => (damaged = true)).on('close', () => wake());
  for await (const chunk of bytes) {
    // Small steps, because a kilobyte can unpack to a megabyte.
    for (let at = 0; at < chunk.length && !zlib.destroyed; at += 16 * 1024) {
      await new Promise<void>((resolve) => {
        wake = resolve;
        zlib.write(chunk.subarray(at, at + 16 * 1024), () => resolve());
      });
      yield* ready.splice(0);
    }
  }
  if (!zlib.closed) await new Promise<void>((resolve) => ((wake = resolve), zlib.end()));
  yield* ready;
  if (damaged) onDamage();
}

/** Logs mix encodings, as each client's bytes are copied in: what is not UTF-8 is Latin-1. */
function decodeMixed(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes
    .toString('latin1')
    .replace(UTF8_SEQUENCE, (it) => Buffer.from(it, 'latin1').toString());
}

/** Where the last character starts if it may be cut off, or else the end. */
function wholeLength(bytes: Buffer, encoding: string): number {
  if (encoding !== 'utf-8') return bytes.length - (bytes.length % 2);
  const last = bytes.subarray(-3);
  const lead = last.findLastIndex((byte) => byte >= 0xc0);
  return lead < 0 ? bytes.length : bytes.length - last.length + lead;
}

/** A file's text, piece by piece: unpacked if it is gzip, in any encoding that users' files have. */
export async function* textOf(
  source: AsyncIterable<Buffer>,
  onDamage: () => void,
  layers = 0,
): AsyncGenerator<string, void> {
  const [start, bytes] = await peek(source, SNIFFED_BYTES);
  const head = Buffer.concat(start);
  const magic = head.toString('hex', 0, 4);
  if (magic.startsWith('1f8b') && layers < MAX_GZIP_LAYERS) {
    return yield* textOf(gunzip(bytes, onDamage), onDamage, layers + 1);
  }
  for (const [name, mark] of Object.entries(PACKED)) {
    if (magic.startsWith(mark)) throw new Error(`it is packed with ${name}. Unpack it first.`);
  }

  const encoding = encodingOf(head);
  const decode = (part: Buffer) =>
    encoding === 'utf-8' ? decodeMixed(part) : decodeUtf16(part, encoding);
  let rest: Buffer = Buffer.alloc(0);
  for await (const chunk of bytes) {
    const all = rest.length > 0 ? Buffer.concat([rest, chunk]) : chunk;
    const length = wholeLength(all, encoding);
    rest = all.subarray(length);
    yield decode(all.subarray(0, length));
  }
  if (encoding === 'utf-8') yield decode(rest);
}

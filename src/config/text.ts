export const SNIFFED_BYTES = 512;

/** The encoding that a file's first bytes show. */
export function encodingOf(bytes: Buffer): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return 'utf-16le';
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return 'utf-16be';

  // Without a mark, UTF-16 shows in the zero half of its ASCII characters. UTF-8 text has no zeros.
  const sample = bytes.subarray(0, SNIFFED_BYTES);
  const zeros = (side: number) => sample.filter((byte, at) => !byte && at % 2 === side).length;
  const [even, odd] = [zeros(0), zeros(1)];
  if (Math.abs(even - odd) <= sample.length / 32) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** An odd last byte is left out. */
export function decodeUtf16(bytes: Buffer, encoding: 'utf-16le' | 'utf-16be'): string {
  const whole = bytes.subarray(0, bytes.length - (bytes.length % 2));
  return (encoding === 'utf-16le' ? whole : Buffer.from(whole).swap16()).toString('utf16le');
}

/** A user's file as text with `\n` line ends and no byte-order mark. Bad bytes become U+FFFD. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  const text = encoding === 'utf-8' ? bytes.toString() : decodeUtf16(bytes, encoding);
  return text.replace(/^\uFEFF+/, '').replace(/\r\n?/g, '\n');
}

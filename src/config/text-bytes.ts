/// <reference lib="es2024.string" />

/** No UTF-8 text holds this byte. */
const NOT_UTF8 = Buffer.of(0xff);

/** What to hash for a text. UTF-8 would turn every lone surrogate into the same character. */
export const hashable = (text: string): string | Buffer =>
  text.isWellFormed() ? text : Buffer.concat([NOT_UTF8, Buffer.from(text, 'utf16le')]);

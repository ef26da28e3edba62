import { printable } from './output.js';

const WIDE =
  /[\p{Script=Han}\p{Script=Hiragana}\p{Script=Katakana}\p{Script=Hangul}\p{Emoji_Presentation}]/u;
const graphemes = new Intl.Segmenter();

/** In a terminal's columns. */
function widthOf(text: string): number {
  let width = 0;
  for (const { segment } of graphemes.segment(text)) width += WIDE.test(segment) ? 2 : 1;
  return width;
}

/** Aligned lines. The first `left` columns are text; the others are figures, set to the right. */
export function table(rows: (string | number)[][], left = 1): string[] {
  const cells = rows.map((row) =>
    row.map((cell) => printable(String(cell))).map((text) => ({ text, width: widthOf(text) })),
  );
  const widths: number[] = [];
  for (const row of cells) {
    row.forEach(({ width }, column) => (widths[column] = Math.max(widths[column] ?? 0, width)));
  }
  return cells.map((row) =>
    row
      .map(({ text, width }, column) => {
        const gap = ' '.repeat((widths[column] ?? 0) - width);
        return column < left ? text + gap : gap + text;
      })
      .join('  ')
      .trimEnd(),
  );
}

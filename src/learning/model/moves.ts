// A move leads from one path to another by keeping a run of its segments, as a relative link does.

/** Segments to drop at each end, and the text to put there. */
export type Move = [dropFirst: number, dropLast: number, before: string, after: string];

const segmentsOf = (url: string) => url.slice(1).split('/');

/** The move that keeps the most. Undefined if the two share no segment, or one has a query. */
export function moveBetween(from: string, to: string): Move | undefined {
  if (from === to || from.includes('?') || to.includes('?')) return undefined;
  const [source, target] = [segmentsOf(from), segmentsOf(to)];
  let [start, place, length] = [0, 0, 0];
  for (const [i, segment] of source.entries()) {
    const j = target.indexOf(segment);
    let run = 0;
    while (j >= 0 && source[i + run] && source[i + run] === target[j + run]) run++;
    if (run > length) [start, place, length] = [i, j, run];
  }
  if (length === 0) return undefined;
  const textOf = (segments: string[]) => segments.map((segment) => `/${segment}`).join('');
  const [before, after] = [target.slice(0, place), target.slice(place + length)];
  return [start, source.length - start - length, textOf(before), textOf(after)];
}

export function moved(url: string, [dropFirst, dropLast, before, after]: Move): string | undefined {
  const segments = segmentsOf(url);
  if (url.includes('?') || dropFirst + dropLast >= segments.length) return undefined;
  const kept = segments.slice(dropFirst, segments.length - dropLast);
  if (kept.includes('') || (before !== '' && url.startsWith(`${before}/`))) return undefined;
  return `${before}/${kept.join('/')}${after}`;
}

/** As `text.slice(start, end).split(separator)`, which is slower on a URL. */
export function split(text: string, separator: string, start: number, end = text.length): string[] {
  const parts: string[] = [];
  for (let from = start; from <= end;) {
    const found = text.indexOf(separator, from);
    const to = found < 0 || found > end ? end : found;
    parts.push(text.slice(from, to));
    from = to + 1;
  }
  return parts;
}

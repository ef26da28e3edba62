// Route patterns of any framework, read loosely. The framework's own router has the last word.

const segmentsOf = (path: string) => path.replace(/(?<=.)\/$/, '').split('/');
const isParameter = (segment: string) => /[:(]/.test(segment);
/** From here on it may stand for any number of segments. */
const isOpenEnded = (segment: string) => /[*{?+]/.test(segment.replace(/\(.*\)/, ''));

function sameText(literal: string, segment: string): boolean {
  const lower = segment.toLowerCase();
  return literal.toLowerCase() === lower || encodeURIComponent(literal).toLowerCase() === lower;
}

/** How well a path fits: a digit for each segment, higher for text than for a parameter. */
export function fitOf(pattern: string, path: string): string | undefined {
  const [wanted, given] = [segmentsOf(pattern), segmentsOf(path)];
  let fit = '';
  for (const [index, segment] of wanted.entries()) {
    if (isOpenEnded(segment)) return `${fit}0`;
    const text = given[index];
    if (text === undefined || !(isParameter(segment) || sameText(segment, text))) return undefined;
    fit += isParameter(segment) ? '1' : '2';
  }
  return given.length === wanted.length ? `${fit}2` : undefined;
}

/** True if the pattern has fixed text as that segment, the first being 1. */
export function isFixedAt(pattern: string, index: number): boolean {
  const segments = segmentsOf(pattern).slice(0, index + 1);
  const segment = segments[index];
  if (segment === undefined || /[,\\^]/.test(pattern) || segments.some(isOpenEnded)) return false;
  return !isParameter(segment);
}

function decoded(segment: string): string {
  try {
    return decodeURIComponent(segment);
  } catch {
    return segment;
  }
}

/** A path with `:name` in place of each segment that is a parameter's value. */
export function patternFrom(path: string, params: object): string {
  const segments = path.replace(/\/+$/, '').split('/');
  const named = new Map<number, string>();
  let end = segments.length;
  for (const [name, value] of Object.entries(params).reverse()) {
    const at = segments.slice(0, end).findLastIndex((text) => decoded(text) === value);
    if (at >= 0) named.set((end = at), `:${name}`);
  }
  return segments.map((text, at) => named.get(at) ?? text.toLowerCase()).join('/');
}

/** Paths that fit a pattern. There are several because a parameter can be picky. */
export const samplePaths = (pattern: string): string[] =>
  ['1', '00000000-0000-4000-8000-000000000000', 'sample'].map((value) =>
    pattern.replace(/[{}]/g, '').replace(/[:*](\w+|"[^"]*")/g, value),
  );

import { distance } from 'fastest-levenshtein';

/** The end of an error message about a misspelt name: ` Did you mean "ttl"?`, or nothing. */
export function didYouMean(name: string, known: Iterable<string>): string {
  let best: { name: string; distance: number } | undefined;
  for (const candidate of known) {
    const found = distance(name.slice(0, 100).toLowerCase(), candidate.toLowerCase());
    if (!best || found < best.distance) best = { name: candidate, distance: found };
  }
  return best ? ` Did you mean "${best.name}"?` : '';
}

export const isNearMiss = (name: string, known: string): boolean =>
  distance(name.slice(0, 200).toLowerCase(), known.toLowerCase()) <= 2;

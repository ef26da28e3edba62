import { distance } from 'fastest-levenshtein';
import type { Rule } from '../../rules/index.js';

const MOST = 3;

export interface Near {
  rule: string;
  place: string;
  method: string;
  route: string;
  operation: string | undefined;
  differs: 'method' | 'path' | 'operation';
}

/** Edits from a route to a path. A parameter stands for any segment. */
function gap(route: string, path: string): number {
  const split = (text: string) => text.slice(0, 500).toLowerCase().split('/').filter(Boolean);
  const [pattern, given] = [split(route), split(path)];
  // A forgotten mount path shifts every segment, so the ends are lined up too.
  const gaps = [0, given.length - pattern.length].map((shift) => {
    const filled = pattern.map((part, at) => (/^[:*]/.test(part) ? given[at + shift] : part));
    return distance(filled.map((part) => part ?? '?').join('/'), given.join('/'));
  });
  return Math.min(...gaps);
}

/** The rules that came closest to matching, given that none did. */
export function nearMisses(
  rules: readonly Rule[],
  method: string,
  path: string,
  name = '',
): Near[] {
  const limit = Math.max(4, Math.min(path.length / 3, 12));
  return rules
    .map((rule) => {
      const { operation } = rule;
      const other = rule.method !== method && !(operation && ['GET', 'POST'].includes(method));
      const fits = rule.pattern.match(path) !== undefined;
      const differs: Near['differs'] = fits ? (other ? 'method' : 'operation') : 'path';
      // Under a half, so that it only orders the operations of one route.
      const misspelt = operation ? Math.min(distance(operation, name), 40) / 100 : 0;
      return {
        rule,
        differs,
        score: (fits ? -1 : gap(rule.route, path)) + (other ? 0.5 : 0) + misspelt,
      };
    })
    .filter(({ score }) => score <= limit)
    .sort((a, b) => a.score - b.score)
    .slice(0, MOST)
    .map(({ rule: { id, place, method, route, operation }, differs }) => ({
      rule: id,
      place,
      method,
      route,
      operation,
      differs,
    }));
}

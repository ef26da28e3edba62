import type { ProofStats, RouteStats } from '../types.js';
import { badge, duration, name, number, percent } from './format.js';
import { markup, type Part } from './html.js';
import { table, type Column } from './tables.js';

const MAX_DIFFERENCES = 8;

export type ProvenRoute = RouteStats & { proof: ProofStats };

/** Those with mismatches first, then by what they would save. */
export const provenRoutes = (routes: RouteStats[]): ProvenRoute[] =>
  routes
    .filter((route): route is ProvenRoute => route.proof !== undefined)
    .sort(
      ({ proof: a }, { proof: b }) =>
        Math.sign(b.mismatches) - Math.sign(a.mismatches) || b.savedMs - a.savedMs,
    );

export const PROOF_COLUMNS: Column<ProvenRoute>[] = [
  ['Would-be hit rate', ({ proof }) => percent(proof.hitRate)],
  ['Wait saved', ({ proof }) => duration(proof.savedMs)],
  ['Extra runs', ({ proof }) => number(proof.extraRuns)],
  ['Wasted runs', ({ unused }) => number(unused)],
  ['Compared', ({ proof }) => number(proof.compared)],
  ['Mismatches', ({ proof }) => number(proof.mismatches)],
];

function title({ route, proof: { differences } }: ProvenRoute) {
  const lines = differences
    .slice(0, MAX_DIFFERENCES)
    .map(
      (one) =>
        markup`<small><code>${name(one.name)}</code> ${one.always ? badge('always differs', 'warning') : `differed in ${number(one.count)}`}</small>`,
    );
  const more = differences.length - lines.length;
  return markup`<code>${name(route)}</code>${lines}${more > 0 && markup`<small>and ${more} more</small>`}`;
}

/** Nothing for an app that has used neither shadow mode nor `verify`. */
export function proofTable(routes: RouteStats[]): Part {
  const proven = provenRoutes(routes);
  const anyAlways = proven.some(({ proof }) => proof.differences.some(({ always }) => always));
  return (
    proven.length > 0 &&
    markup`<h2>Compared with live responses</h2>
<p class="note">The hit rate and the wait count every request that an entry could have answered. Of the extra handler runs, only the wasted ones remain once entries are served.${anyAlways && ' If what always differs is harmless, such as a timestamp, list it in "ignoreDifferences".'}</p>
${table('Route', proven, PROOF_COLUMNS, title)}`
  );
}

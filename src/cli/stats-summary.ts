import { capacityOf, number, outcomes, waitingOf } from '../monitor/dashboard/format.js';
import { provenRoutes } from '../monitor/dashboard/proof.js';
import type { Counts, Stats } from '../monitor/types.js';
import { count, printable } from './output.js';
import { table } from './table.js';

const EVENTS = ['missed', 'dropped', 'skipped', 'uncacheable', 'failed'] as const;

function time(ms: number): string {
  if (ms < 1000) return `${Math.round(ms)} ms`;
  if (ms < 120_000) return `${(ms / 1000).toFixed(1)} s`;
  return ms < 7_200_000 ? `${(ms / 60_000).toFixed(1)} min` : `${(ms / 3_600_000).toFixed(1)} h`;
}

const share = (part: number, whole: number) =>
  whole > 0 ? `${Math.round((100 * part) / whole)}%` : '-';

const HEADS = [
  ...['Triggers', 'Prefetches', 'Hits', 'Joins', 'Misses'],
  ...['Wasted', 'Waiting', 'Used', 'Time saved', 'Time wasted'],
];

const figures = (it: Counts) => [
  ...[it.triggers, it.prefetches, it.hits, it.joins, it.misses],
  ...[it.unused, waitingOf(it), it.used, time(it.savedMs), time(it.wastedMs)],
];

function problems(stats: Stats): string[] {
  if (stats.problems.length === 0) return ['No problems.'];
  return stats.problems.flatMap(({ level, message, cure }) =>
    [`${level}: ${message}`, `  ${cure}`].map(printable),
  );
}

function overview(stats: Stats): string[] {
  const { mode, totals, routes, queue, processes, workers, breaker } = stats;
  const served = totals.hits + totals.joins;
  const withheld = routes.reduce((sum, { proof }) => sum + (proof?.withheld ?? 0), 0);
  const asked = served + withheld + totals.misses;
  const wouldBe = withheld > 0 ? `, and ${count(withheld, 'would-be hit')}` : '';
  const oldest = queue.waiting > 0 ? ` (the oldest for ${time(queue.oldestMs)})` : '';
  return table(
    [
      ...(mode === 'shadow'
        ? [['Mode', 'shadow: clients get live responses, so nothing hits']]
        : []),
      ['Time', `${time(totals.savedMs)} of waiting saved, ${time(totals.wastedMs)} of work wasted`],
      ['Prefetches', `${number(totals.prefetches)} (${outcomes(totals)})`],
      ['Hit rate', `${share(served, asked)} (${served} of ${count(asked, 'request')})${wouldBe}`],
      ['Queue', `${queue.waiting} waiting${oldest}, ${queue.running} running`],
      ['Processes', `${processes} (${count(workers, 'worker')})`],
      ...capacityOf(stats),
      ['Breaker', breaker],
    ],
    2,
  );
}

const PROOF_HEADS = [
  ...['Route', 'Would-be hit rate', 'Wait saved', 'Extra runs'],
  ...['Wasted runs', 'Compared', 'Mismatches'],
];

function proof(stats: Stats): string[] {
  const rows = provenRoutes(stats.routes).map(({ route, unused, proof: it }) => [
    ...[route, share(it.hitRate, 1), time(it.savedMs), it.extraRuns],
    ...[unused, it.compared, it.mismatches],
  ]);
  return rows.length > 0 ? table([PROOF_HEADS, ...rows]) : [];
}

function differences(stats: Stats): string[] {
  const rows = provenRoutes(stats.routes).flatMap(({ route, proof }) =>
    proof.differences.map((it) => [route, it.name, it.always ? 'always' : 'sometimes', it.count]),
  );
  return rows.length > 0 ? table([['Route', 'Differs in', 'When', 'Count'], ...rows], 3) : [];
}

function rules(stats: Stats): string[] {
  const rows = stats.rules.map((it) => [
    it.rule + (it.throttled ? ' (throttled)' : ''),
    ...figures(it),
  ]);
  return rows.length > 0 ? table([['Rule', ...HEADS], ...rows]) : [];
}

function routes(stats: Stats): string[] {
  const rows = stats.routes.map((it) => [it.route, ...figures(it)]);
  return rows.length > 0 ? table([['Route', ...HEADS], ...rows]) : [];
}

/** By route, and then whatever belongs to none, so that the lines add up to the totals. */
function reasons(stats: Stats): string[] {
  const rows = EVENTS.flatMap((event) =>
    Object.entries(stats.totals[event])
      .sort(([, a], [, b]) => b - a)
      .flatMap(([reason, total]) => {
        const parts = stats.routes.map((it) => [it.route, it[event][reason] ?? 0] as const);
        const rest = parts.reduce((left, [, amount]) => left - amount, total);
        return [...parts, ['-', rest] as const]
          .filter(([, amount]) => amount > 0)
          .map(([route, amount]) => [event, reason, route, amount]);
      }),
  );
  return rows.length > 0 ? table([['What', 'Why', 'Route', 'Count'], ...rows], 3) : [];
}

export const describeStats = (stats: Stats): string[] =>
  [problems, overview, proof, differences, rules, routes, reasons]
    .map((section) => section(stats))
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines));

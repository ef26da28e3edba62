import { gainsOf, savedMsOf, verdictOf } from '../monitor/dashboard/answers.js';
import { DELIVERY_TITLE, deliveryFigures } from '../monitor/dashboard/delivery.js';
import {
  capacityOf,
  duration,
  number,
  outcomes,
  percent,
  requestsOf,
  shareOf,
  waitingOf,
} from '../monitor/dashboard/format.js';
import { DEBUG_ADVICE, needsDebug, wordsFor } from '../monitor/dashboard/misses.js';
import { PROOF_COLUMNS, provenRoutes } from '../monitor/dashboard/proof.js';
import { REUSE_TITLE, reuseFigures } from '../monitor/dashboard/reuse.js';
import { OTHER_WRITES, tablesOf } from '../monitor/dashboard/track.js';
import type { Counts, Stats } from '../monitor/types.js';
import { count, printable } from './output.js';
import { table } from './table.js';

const EVENTS = ['missed', 'dropped', 'skipped', 'uncacheable', 'failed'] as const;

const headsIn = ({ mode }: Stats) => [
  ...['Triggers', 'Prefetches', 'Hits', 'Joins', 'Misses'],
  ...['Wasted', 'Waiting', 'Used', mode === 'shadow' ? 'Would save' : 'Time saved', 'Time wasted'],
];

const figures = (it: Counts, { mode }: Stats) => [
  ...[it.triggers, it.prefetches, it.hits, it.joins, it.misses],
  ...[it.unused, waitingOf(it), it.used, duration(savedMsOf(it, mode)), duration(it.wastedMs)],
];

const titled = (heads: string[], rows: (string | number)[][], left?: number) =>
  rows.length > 0 ? table([heads, ...rows], left) : [];

function problems(stats: Stats): string[] {
  if (stats.problems.length === 0) return ['No problems.'];
  return stats.problems.flatMap(({ level, message, cure }) =>
    [`${level}: ${message}`, `  ${cure}`].map(printable),
  );
}

function answers(stats: Stats): string[] {
  const { text, reason } = verdictOf(stats);
  const gains = gainsOf(stats).flatMap(([question, it]) => [
    `${question} ${it.text}.`,
    `  ${it.reason}`,
  ]);
  return [text, `  ${reason}`, ...gains];
}

function overview(stats: Stats): string[] {
  const { mode, totals, queue, processes, workers, breaker } = stats;
  const { served, withheld, asked } = requestsOf(stats);
  const wouldBe = withheld > 0 ? `, and ${count(withheld, 'would-be hit')}` : '';
  const oldest = queue.waiting > 0 ? ` (the oldest for ${duration(queue.oldestMs)})` : '';
  return table(
    [
      ...(mode === 'shadow'
        ? [['Mode', 'shadow: clients get live responses, so nothing hits']]
        : []),
      [
        'Time',
        `${duration(totals.savedMs)} of waiting saved, ${duration(totals.wastedMs)} of work wasted`,
      ],
      ['Prefetches', `${number(totals.prefetches)} (${outcomes(totals)})`],
      [
        'Hit rate',
        `${percent(shareOf(served, asked))} (${served} of ${count(asked, 'request')})${wouldBe}`,
      ],
      ['Queue', `${queue.waiting} waiting${oldest}, ${queue.running} running`],
      ['Processes', `${processes} (${count(workers, 'worker')})`],
      ...capacityOf(stats),
      ['Breaker', breaker],
    ],
    2,
  );
}

function proof(stats: Stats): string[] {
  const rows = provenRoutes(stats.routes).map((it) => [
    it.route,
    ...PROOF_COLUMNS.map(([, of]) => of(it)),
  ]);
  return titled(['Route', ...PROOF_COLUMNS.map(([label]) => label)], rows);
}

function differences(stats: Stats): string[] {
  const rows = provenRoutes(stats.routes).flatMap(({ route, proof }) =>
    proof.differences.map((it) => [route, it.name, it.always ? 'always' : 'sometimes', it.count]),
  );
  return titled(['Route', 'Differs in', 'When', 'Count'], rows, 3);
}

function rules(stats: Stats): string[] {
  const rows = stats.rules.map((it) => [
    it.rule + (it.throttled ? ' (throttled)' : ''),
    ...figures(it, stats),
  ]);
  return titled(['Rule', ...headsIn(stats)], rows);
}

function routes(stats: Stats): string[] {
  const rows = stats.routes.map((it) => [it.route, ...figures(it, stats)]);
  return titled(['Route', ...headsIn(stats)], rows);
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
  return titled(['What', 'Why', 'Route', 'Count'], rows, 3);
}

function missWords(stats: Stats): string[] {
  const rows = Object.keys(stats.totals.missed).map((reason) => [reason, wordsFor(reason) ?? '']);
  return [...titled(['Miss', 'Meaning'], rows, 2), ...(needsDebug(stats) ? [DEBUG_ADVICE] : [])];
}

function trackedReads({ track }: Stats): string[] {
  const rows = track?.routes.map((it) => [it.route, tablesOf(it), it.entries]);
  return titled(['Route', 'Reads', 'Entries'], rows ?? [], 2);
}

/** No table, since a statement may be long. */
function trackedWrites({ track }: Stats): string[] {
  if (!track) return [];
  const lines = track.writes.flatMap(({ statement, dropped, ignore }) => [
    `  ${number(dropped)}: ${statement}`,
    ...(ignore ? [`    To keep them, use ${ignore.line}. ${ignore.caveat}`] : []),
  ]);
  if (track.droppedByOthers > 0) lines.push(`  ${number(track.droppedByOthers)}: ${OTHER_WRITES}`);
  return lines.length > 0 ? ['Entries dropped, by write', ...lines.map(printable)] : [];
}

function group(title: string, figures: [string, string, string][]): string[] {
  const rows = figures.map(([label, value, note]) => [label, `${value} (${note})`]);
  return rows.length > 0 ? [title, ...table(rows, 2).map((line) => `  ${line}`)] : [];
}

const delivery = (stats: Stats) => group(DELIVERY_TITLE, deliveryFigures(stats));
const reuse = (stats: Stats) => group(REUSE_TITLE, reuseFigures(stats));

const SECTIONS = [
  ...[problems, answers, overview, proof, differences, rules, routes, reasons, missWords],
  ...[delivery, reuse, trackedReads, trackedWrites],
];

export const describeStats = (stats: Stats): string[] =>
  SECTIONS.map((section) => section(stats))
    .filter((lines) => lines.length > 0)
    .flatMap((lines, index) => (index > 0 ? ['', ...lines] : lines));

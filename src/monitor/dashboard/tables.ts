import type { Counts, RouteStats, RuleStats, Stats } from '../types.js';
import { savedMsOf } from './answers.js';
import {
  badge,
  duration,
  hitRate,
  name,
  number,
  percent,
  requestName,
  waitingOf,
} from './format.js';
import { markup, type Markup, type Part } from './html.js';
import { linkTo, type View } from './view.js';

const MAX_ROWS = 50;
/** A narrow screen leaves such cells out. */
const NOTHING = new Set(['0', '0 ms', '–']);

export type Column<Row = Counts> = [label: string, value: (row: Row) => string];

const timesIn = (mode: Stats['mode']): Column[] => [
  [mode === 'shadow' ? 'Would save' : 'Time saved', (counts) => duration(savedMsOf(counts, mode))],
  ['Time wasted', ({ wastedMs }) => duration(wastedMs)],
];
/** The first is the sum of the others. */
const PREFETCHES: Column[] = [
  ['Prefetches', ({ prefetches }) => number(prefetches)],
  ['Used', ({ used }) => number(used)],
  ['Waiting', (counts) => number(waitingOf(counts))],
  ['Wasted', ({ unused }) => number(unused)],
];
const RULE_COLUMNS: Column[] = [
  ...PREFETCHES,
  ['Triggers', ({ triggers }) => number(triggers)],
  ['Hit rate', (counts) => percent(hitRate(counts))],
];
const ROUTE_COLUMNS: Column[] = [
  ...PREFETCHES,
  ['Hits', ({ hits }) => number(hits)],
  ['Joins', ({ joins }) => number(joins)],
  ['Misses', ({ misses }) => number(misses)],
];

/** Such as "Skipped: when 12, already-stored 3". */
function reasons(groups: Record<string, Record<string, number>>): Part {
  const lines = Object.entries(groups).flatMap(([label, counts]) => {
    const sorted = Object.entries(counts).sort(([, a], [, b]) => b - a);
    const text = sorted.map(([reason, count]) => `${reason} ${number(count)}`).join(', ');
    return text ? `${label}: ${text}` : [];
  });
  return lines.length > 0 && markup`<small>${lines.join(' · ')}</small>`;
}

export function table<Row extends Counts>(
  subject: string,
  rows: Row[],
  columns: Column<Row>[],
  title: (row: Row) => Markup,
): Markup {
  const lines = rows.slice(0, MAX_ROWS).map((row) => {
    const cells = columns.map(([label, of]) => {
      const value = of(row);
      return markup`<td ${NOTHING.has(value) && markup`class="none" `}data-label="${label}">${value}</td>`;
    });
    return markup`<tr><th scope="row">${title(row)}</th>${cells}</tr>\n`;
  });
  const heads = [subject, ...columns.map(([label]) => label)];
  return markup`<table><thead><tr>${heads.map((label) => markup`<th scope="col">${label}</th>`)}</tr></thead>
<tbody>${lines}</tbody></table>
${rows.length > MAX_ROWS && markup`<p class="note">Showing ${MAX_ROWS} of ${number(rows.length)}. Filter by name to see the others.</p>`}`;
}

/** What starts a rule and what it prefetches, where its name does not say so. */
function courseOf(rule: RuleStats): Part {
  const { kind, trigger, leadsTo } = rule;
  if (kind === 'learned' && trigger === undefined)
    return markup`<small>What learning did that belongs to no single route</small>`;
  if (!leadsTo || trigger === undefined) return false;
  const targets = new Set(leadsTo.map((one) => requestName(one.route ?? 'a computed URL', one)));
  return markup`<small>${name(requestName(trigger, rule))} → ${name([...targets].join(', '))}</small>`;
}

function ruleTitle(rule: RuleStats): Markup {
  const { skipped, dropped, uncacheable, failed, targets } = rule;
  const inChains = targets.reduce((sum, one) => sum + (one.chained ? one.prefetches : 0), 0);
  const onlyInChains = targets.every(({ throttled, chained }) => chained === true || !throttled);
  return markup`${name(rule.rule)} ${rule.kind !== 'rule' && badge(rule.kind)}
${rule.throttled && badge(onlyInChains ? 'throttled in chains' : 'throttled', 'warning')}
${rule.kind === 'rule' && rule.triggers + rule.prefetches === 0 && badge('has not fired')}${courseOf(rule)}
${inChains > 0 && markup`<small>In chains: ${number(inChains)} of ${number(rule.prefetches)} prefetches</small>`}
${reasons({ Failed: failed, 'Not stored': uncacheable, Dropped: dropped, Skipped: skipped })}`;
}

export function ruleTable({ rules, mode }: Stats, whenEmpty: string): Markup {
  if (rules.length === 0) return markup`<p class="empty">${whenEmpty}</p>`;
  // They save least, so they would be the first to fall off a long table.
  const throttledFirst = rules.toSorted(
    (a, b) => Number(b.throttled) - Number(a.throttled) || savedMsOf(b, mode) - savedMsOf(a, mode),
  );
  return table('Rule', throttledFirst, [...RULE_COLUMNS, ...timesIn(mode)], ruleTitle);
}

export function routeTable({ routes, mode }: Stats, view: View): Part {
  const targets = routes.filter((one) => one.hits + one.joins + one.misses + one.prefetches > 0);
  const title = ({ route, misses }: RouteStats) =>
    markup`<code>${name(route)}</code>${misses > 0 && markup`<small><a href="${linkTo({ ...view, find: route })}#misses">Why it missed</a></small>`}`;
  return (
    targets.length > 0 &&
    markup`<h2>Routes</h2>${table('Route', targets, [...ROUTE_COLUMNS, ...timesIn(mode)], title)}`
  );
}

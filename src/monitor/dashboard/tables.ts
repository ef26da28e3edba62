import { plainCause } from '../miss-causes.js';
import type { Counts, RecentEvent, RouteStats, RuleStats, Stats } from '../types.js';
import { ago, badge, duration, hitRate, name, number, percent, waitingOf } from './format.js';
import { markup, type Markup, type Part } from './html.js';

const MAX_ROWS = 50;
const MAX_EVENTS = 10;

export type Column<Row = Counts> = [label: string, value: (row: Row) => string];

const TIMES: Column[] = [
  ['Time saved', ({ savedMs }) => duration(savedMs)],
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
  ...TIMES,
];
const ROUTE_COLUMNS: Column[] = [
  ...PREFETCHES,
  ['Hits', ({ hits }) => number(hits)],
  ['Joins', ({ joins }) => number(joins)],
  ['Misses', ({ misses }) => number(misses)],
  ...TIMES,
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
    const cells = columns.map(([label, of]) => markup`<td data-label="${label}">${of(row)}</td>`);
    return markup`<tr><th scope="row">${title(row)}</th>${cells}</tr>\n`;
  });
  const heads = [subject, ...columns.map(([label]) => label)];
  return markup`<table><thead><tr>${heads.map((label) => markup`<th scope="col">${label}</th>`)}</tr></thead>
<tbody>${lines}</tbody></table>
${rows.length > MAX_ROWS && markup`<p class="note">Showing ${MAX_ROWS} of ${number(rows.length)}. Filter by name to see the others.</p>`}`;
}

function ruleTitle(rule: RuleStats): Markup {
  const { skipped, dropped, uncacheable, failed, targets } = rule;
  const inChains = targets.reduce((sum, one) => sum + (one.chained ? one.prefetches : 0), 0);
  const onlyInChains = targets.every(({ throttled, chained }) => chained === true || !throttled);
  return markup`${name(rule.rule)} ${rule.kind !== 'rule' && badge(rule.kind)}
${rule.throttled && badge(onlyInChains ? 'throttled in chains' : 'throttled', 'warning')}
${inChains > 0 && markup`<small>In chains: ${number(inChains)} of ${number(rule.prefetches)} prefetches</small>`}
${reasons({ Failed: failed, 'Not stored': uncacheable, Dropped: dropped, Skipped: skipped })}`;
}

export function ruleTable(rules: RuleStats[], whenEmpty: string): Markup {
  if (rules.length === 0) return markup`<p class="empty">${whenEmpty}</p>`;
  // They save least, so they would be the first to fall off a long table.
  const throttledFirst = [...rules].sort((a, b) => Number(b.throttled) - Number(a.throttled));
  return table('Rule', throttledFirst, RULE_COLUMNS, ruleTitle);
}

export function routeTable(routes: RouteStats[]): Part {
  const targets = routes.filter((one) => one.hits + one.joins + one.misses + one.prefetches > 0);
  const title = ({ route, missed }: RouteStats) =>
    markup`<code>${name(route)}</code>${reasons({ Missed: missed })}`;
  return (
    targets.length > 0 && markup`<h2>Routes</h2>${table('Route', targets, ROUTE_COLUMNS, title)}`
  );
}

const KINDS = {
  miss: badge('miss'),
  uncacheable: badge('not stored', 'warning'),
  failed: badge('failed', 'error'),
};

/** Without `debug` a miss has no sentence of its own, and "absent" stands for several causes. */
function missSentence(reason: string): string | undefined {
  if (reason === 'absent') return 'nothing was waiting for it. Set debug: true to see why.';
  const { detail } = plainCause(reason);
  return detail === reason ? undefined : detail;
}

function eventLine({ at, event, rule, route, path, reason, detail }: RecentEvent, now: number) {
  const where = path ?? route;
  const why = detail ?? (event === 'miss' && missSentence(reason));
  return markup`<li><span class="when">${ago(now - at)}</span><span>${KINDS[event]}</span>
<div>${where !== undefined && markup`<code>${name(where)}</code>`}${rule !== undefined && markup`<small>${name(rule)}</small>`}</div>
<div>${reason}${why && markup`<small>${why}</small>`}</div></li>`;
}

/** Failures have a list of their own, so that a stream of misses cannot hide them. */
export function recentEvents({ recent, at }: Stats): Markup {
  const list = (title: string, events: RecentEvent[]) =>
    markup`<div><h2>${title}</h2>${
      events.length === 0
        ? markup`<p class="empty">None.</p>`
        : markup`<ul class="events">${events.slice(0, MAX_EVENTS).map((one) => eventLine(one, at))}</ul>`
    }</div>`;
  const failures = recent.filter(({ event }) => event !== 'miss');
  const misses = recent.filter(({ event }) => event === 'miss');
  return markup`${list('Recent failures', failures)}${list('Recent misses', misses)}`;
}

import type { Rule, Rulebook } from '../rules/index.js';
import { sourceOf } from './advice.js';
import { proofOf } from './comparisons.js';
import { wastedMsOf, type Waiting } from './history.js';
import type { Report } from './presence.js';
import type { Counted, Label } from './tally.js';
import type { Counts, RouteStats, RuleStats, Stats, TargetStats } from './types.js';

const REASONS = {
  miss: 'missed',
  dropped: 'dropped',
  skipped: 'skipped',
  uncacheable: 'uncacheable',
  failed: 'failed',
} as const;

const nothing = (): Counts => ({
  ...{ triggers: 0, prefetches: 0, used: 0, waiting: 0, unused: 0, hits: 0, joins: 0, misses: 0 },
  ...{ savedMs: 0, wastedMs: 0, waitingMs: 0, withheldMs: 0 },
  ...{ missed: {}, dropped: {}, skipped: {}, uncacheable: {}, failed: {} },
});

function addRow(sum: Counts, { counts }: Counted, waiting: Waiting | undefined): void {
  const read = (counter: string) => counts.get(counter) ?? 0;
  for (const name of ['triggers', 'used', 'hits', 'joins'] as const) sum[name] += read(name);
  // Processes report in their own time, so a use can be known before its prefetch is.
  const notUsed = Math.max(0, read('prefetches') - read('used'));
  const stillWaiting = Math.min(notUsed, Math.max(0, waiting?.count ?? 0));
  sum.prefetches += read('used') + notUsed;
  sum.waiting += stillWaiting;
  sum.unused += notUsed - stillWaiting;
  sum.savedMs += Math.round(read('savedMs'));
  const wastedMs = wastedMsOf(read, waiting);
  sum.wastedMs += wastedMs;
  sum.waitingMs += wastedMsOf(read) - wastedMs;
  sum.withheldMs += Math.round(read('withheldMs'));
  for (const [counter, amount] of counts) {
    const [event = '', reason = ''] = counter.split(' ');
    if (!Object.hasOwn(REASONS, event)) continue;
    const reasons = sum[REASONS[event as keyof typeof REASONS]];
    reasons[reason] = (reasons[reason] ?? 0) + amount;
    if (event === 'miss') sum.misses += amount;
  }
}

function addMisses(sum: Counts, route: RouteStats | undefined): void {
  sum.misses += route?.misses ?? 0;
  for (const [reason, amount] of Object.entries(route?.missed ?? {})) {
    sum.missed[reason] = (sum.missed[reason] ?? 0) + amount;
  }
}

/** Such as `(learned) POST /login`, or `(learned) query Orders /graphql`. */
const LEARNED_FROM = /^\(learned\) (?:(?!GET )([A-Z]+)|(?:query|mutation) (\w+)) \//;

function newRule(rule: string): RuleStats {
  const source = sourceOf(rule);
  const [, method, operation] = LEARNED_FROM.exec(rule) ?? [];
  return {
    rule,
    kind: source ?? 'rule',
    trigger: source && / (\/.*)/.exec(rule)?.[1],
    ...(method !== undefined && { method }),
    ...(operation !== undefined && { operation }),
    throttled: false,
    ...nothing(),
    targets: [],
  };
}

const asWritten = ({ route, method, operation, targets }: Rule) => ({
  trigger: route,
  leadsTo: targets.map((target) => ({
    route: target.route,
    ...(target.method !== undefined && { method: target.method }),
    ...(target.operation && { operation: target.operation.name }),
  })),
  ...(method !== 'GET' && { method }),
  ...(operation !== undefined && { operation }),
});

function optionsOf(rule: Rule | undefined, position: number | undefined) {
  const { phase, follow, method, operation } = rule?.targets[position ?? -1] ?? {};
  return {
    ...(phase === 'early' && { early: true }),
    ...(follow !== undefined && { follow }),
    ...(method !== undefined && { method }),
    ...(operation && { operation: operation.name }),
  };
}

/** A row without a target's position may be about whole jobs, and then has their trigger's route. */
const isTarget = ({ label, counts }: Counted) =>
  label.target !== undefined || ['prefetches', 'hits', 'joins'].some((name) => counts.has(name));

function fetched<Key, Value>(map: Map<Key, Value>, key: Key, create: () => Value): Value {
  if (!map.has(key)) map.set(key, create());
  return map.get(key) as Value;
}

/** Sums the rows by rule, by target and by route. Rules that have never fired are there too. */
export function summarise(
  rows: Map<string, Counted>,
  waiting: Map<string, Waiting>,
  rulebook: Pick<Rulebook, 'rules'>,
  throttled: Label[],
): Pick<Stats, 'totals' | 'rules' | 'routes'> {
  const totals = nothing();
  const routes = new Map<string, RouteStats>();
  const rowsByRoute = new Map<string | undefined, Counted[]>();
  const rules = new Map<string, RuleStats>();
  const targets = new Map<string, TargetStats>();
  const keyOf = ({ rule, route, target, chained }: Label) =>
    JSON.stringify([rule, route, target, chained]);
  const held = new Set(throttled.map(keyOf));
  const written = new Map(rulebook.rules.map((rule) => [rule.id, rule]));
  for (const [id, rule] of written) rules.set(id, { ...newRule(id), ...asWritten(rule) });

  for (const [name, row] of rows) {
    const { rule: id, route, target, chained } = row.label;
    fetched(rowsByRoute, route, () => []).push(row);
    const sums: Counts[] = [totals];
    if (route !== undefined) sums.push(fetched(routes, route, () => ({ route, ...nothing() })));
    const rule = id === undefined ? undefined : fetched(rules, id, () => newRule(id));
    if (rule) sums.push(rule);
    if (rule?.kind === 'rule' && row.counts.has('triggers')) rule.trigger ??= route;
    if (rule && isTarget(row)) {
      const key = keyOf(row.label);
      if (!targets.has(key)) {
        rule.targets.push(
          fetched(targets, key, () => ({
            route,
            target,
            ...(chained && { chained }),
            ...optionsOf(written.get(rule.rule), target),
            throttled: held.has(key),
            ...nothing(),
          })),
        );
      }
      sums.push(targets.get(key) as Counts);
    }
    for (const sum of sums) addRow(sum, row, waiting.get(name));
  }

  for (const route of routes.values()) {
    const proof = proofOf(route, rowsByRoute.get(route.route) ?? []);
    if (proof) route.proof = proof;
  }
  for (const rule of rules.values()) {
    rule.targets.sort((a, b) => (a.target ?? 0) - (b.target ?? 0) || b.prefetches - a.prefetches);
    rule.throttled = rule.targets.some((target) => target.throttled);
    for (const target of rule.targets) addMisses(target, routes.get(target.route ?? ''));
    for (const route of new Set(rule.targets.map((one) => one.route)))
      addMisses(rule, routes.get(route ?? ''));
  }
  const bySaving = (a: Counts, b: Counts) => b.savedMs - a.savedMs || b.triggers - a.triggers;
  return {
    totals,
    rules: [...rules.values()].sort(bySaving),
    routes: [...routes.values()].sort(bySaving),
  };
}

/** The workers' limits add up. Each of them sees the whole budget. */
export function capacityOf(
  reports: Report[],
  { dropped }: Pick<Counts, 'dropped'>,
): Pick<Stats, 'limit' | 'budget'> {
  const workers = reports.flatMap(({ worker, capacity }) => (worker && capacity) || []);
  const sum = (name: 'limit' | 'concurrency') => workers.reduce((all, one) => all + one[name], 0);
  const uses = workers.flatMap(({ budgetUsed }) => budgetUsed ?? []);
  return {
    limit: { current: sum('limit'), concurrency: sum('concurrency'), dropped: dropped.busy ?? 0 },
    budget: {
      used: uses.length > 0 ? Math.round(1000 * Math.max(...uses)) / 1000 : null,
      dropped: dropped.budget ?? 0,
    },
  };
}

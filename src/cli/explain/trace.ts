import { isDeepStrictEqual } from 'node:util';
import type { Internals } from '../../engine/internals.js';
import { pathOf } from '../../http/url.js';
import { collectFacts, earlyShare, firing, planRule, serialize } from '../../rules/index.js';
import type { Phase, Rule, SkipReason, Target } from '../../rules/index.js';
import { chainFrom, methodOf, type ChainLink } from './chain.js';
import { traceRequest, type RequestTrace } from './request.js';
import type { Sample } from './sample.js';

export type Source = Pick<Internals, 'rules' | 'check' | 'settings'> &
  Partial<Pick<Internals, 'routeOf'>>;

export interface TargetTrace {
  method: string | undefined;
  route: string | undefined;
  operation: string | undefined;
  place: string;
  early: boolean;
  follow: number;
  chain: ChainLink[];
  /** A step that gave nothing has no `value`. */
  steps: { field: string; strategy: string; value?: unknown }[];
  requests: RequestTrace[];
  skipped: { reason: SkipReason; detail: string }[];
}

export interface RuleTrace {
  rule: string;
  place: string;
  params: object;
  /** True if any of its targets starts. */
  fires: boolean;
  /** Why it does not, if the status is not the reason. */
  why?: string;
  targets: TargetTrace[];
}

/** A copy as plain data: a later step may change the value, and a custom one may yield anything. */
function snapshot(value: unknown): unknown {
  try {
    const json = serialize(value);
    return json === undefined ? undefined : JSON.parse(json);
  } catch {
    return '(not plain data)';
  }
}

/**
 * The engine reads no more of a list than a later `limit` keeps, which would make the first step
 * look wrong here. So lists are read whole, unless that makes one too large.
 */
function factsToShow(rules: Rule[], sample: Sample, phase: Phase) {
  const uncut = rules.map((rule) => ({
    ...rule,
    needs: {
      ...rule.needs,
      [phase]: rule.needs[phase].map((need) => ({ ...need, most: Infinity })),
    },
  }));
  const [real, whole] = [collectFacts(rules, sample, phase), collectFacts(uncut, sample, phase)];
  return isDeepStrictEqual(real.unavailable, whole.unavailable) ? whole : real;
}

const emptyTrace = (target: Target): TargetTrace => ({
  method: methodOf(target),
  route: target.route,
  operation: target.operation?.name,
  place: target.place,
  early: target.phase === 'early',
  follow: target.follow ?? 0,
  chain: [],
  steps: [],
  requests: [],
  skipped: [],
});

/** Why a rule's targets of one phase do not start. Undefined if the status is the reason. */
function obstacleTo(rule: Rule, sample: Sample, phase: Phase): string | undefined {
  if (phase === 'early' && !sample.isRead) return 'an early target needs a trigger that is a read';
  if (phase === 'late' && !rule.firesOn(sample.status)) return undefined;
  return `the app's own route ${sample.route} answers this URL`;
}

/** Plans the targets of one phase, which are one job and share its `budget`. */
async function tracePhase(
  traces: Map<Rule, RuleTrace>,
  { rules, phase, budget }: { rules: Rule[]; phase: Phase; budget: number },
  sample: Sample,
  { settings }: Source,
): Promise<void> {
  const facts = factsToShow(rules, sample, phase);
  let maxTargets = budget;
  for (const rule of rules) {
    const targets = traces.get(rule)?.targets ?? [];
    const planned = await planRule(rule, facts, {
      origin: sample.origin,
      maxTargets,
      phase,
      onStep: ({ target, value, ...step }) =>
        targets[target]?.steps.push({ ...step, value: snapshot(value) }),
    });
    for (const one of planned) {
      const target = targets[one.target];
      if (one.kind === 'skipped') target?.skipped.push({ reason: one.reason, detail: one.detail });
      else {
        const about = { rule: rule.id, early: phase === 'early' };
        target?.requests.push(traceRequest(one, about, sample, settings));
        maxTargets -= 1;
      }
    }
  }
}

/** Takes a sample the way of a real trigger, up to the point where its requests would run. */
export async function traceRules(source: Source, given: Sample): Promise<RuleTrace[]> {
  const path = pathOf(given.url);
  const sample = { ...given, route: source.routeOf?.(given.method, path) };
  const matches = source.rules
    .match(sample.method, path)
    .filter(({ rule }) => [undefined, sample.operation?.name].includes(rule.operation));
  const matched = matches.map(({ rule }) => rule);
  const fired = { early: firing(matched, sample, 'early'), late: firing(matched, sample, 'late') };

  const traces = new Map<Rule, RuleTrace>();
  for (const { rule, params } of matches) {
    const fires = fired.early.includes(rule) || fired.late.includes(rule);
    const why = fires ? undefined : obstacleTo(rule, sample, rule.firstPhase);
    const targets = fires ? rule.targets.map(emptyTrace) : [];
    traces.set(rule, { rule: rule.id, place: rule.place, params, fires, why, targets });
  }
  const { maxTargets } = source.settings;
  const share = fired.early.length > 0 ? earlyShare(matched, maxTargets) : 0;
  for (const [phase, budget] of [
    ['early', share],
    ['late', maxTargets - share],
  ] as const) {
    await tracePhase(traces, { rules: fired[phase], phase, budget }, sample, source);
  }

  for (const [rule, { targets }] of traces) {
    for (const [index, trace] of targets.entries()) {
      const target = rule.targets[index] as Target;
      if (fired[target.phase].includes(rule)) {
        trace.chain = chainFrom(
          target,
          trace.requests.map(({ url }) => url),
          source,
        );
      } else {
        const detail =
          obstacleTo(rule, sample, target.phase) ?? `it does not start on status ${sample.status}`;
        trace.skipped.push({ reason: 'condition', detail });
      }
    }
  }
  return [...traces.values()];
}

import { isDeepStrictEqual } from 'node:util';
import { pathOf } from '../../http/url.js';
import type { Settings } from '../../config/settings.js';
import { callerFrom } from '../../request/caller.js';
import {
  collectFacts,
  planRule,
  type Rule,
  type Rulebook,
  type SkipReason,
} from '../../rules/index.js';
import { headersFor } from '../../worker/headers.js';
import type { Sample } from './sample.js';

export interface TargetTrace {
  route: string | undefined;
  place: string;
  /** A step that gave nothing has no `value`. */
  steps: { field: string; strategy: string; value?: unknown }[];
  requests: { url: string; headers: Record<string, string> }[];
  skipped: { reason: SkipReason; detail: string }[];
}

export interface RuleTrace {
  rule: string;
  place: string;
  params: object;
  /** False if the rule does not fire on the sample's status. */
  fires: boolean;
  targets: TargetTrace[];
}

/** A copy as plain data: a later step may change the value, and a custom one may yield anything. */
function snapshot(value: unknown): unknown {
  try {
    const json = JSON.stringify(value, (_key, item: unknown) =>
      typeof item === 'bigint' ? String(item) : item,
    ) as string | undefined;
    return json === undefined ? undefined : JSON.parse(json);
  } catch {
    return '(not plain data)';
  }
}

/**
 * The engine reads no more of a list than a later `limit` keeps, which would make the first step
 * look wrong here. So lists are read whole, unless that makes one too large.
 */
function factsToShow(rules: Rule[], sample: Sample) {
  const uncut = rules.map((rule) => ({
    ...rule,
    needs: { ...rule.needs, late: rule.needs.late.map((need) => ({ ...need, most: Infinity })) },
  }));
  const [real, whole] = [collectFacts(rules, sample), collectFacts(uncut, sample)];
  return isDeepStrictEqual(real.unavailable, whole.unavailable) ? whole : real;
}

/** Takes a sample the way of a real trigger, up to the point where its requests would run. */
export async function traceRules(
  rulebook: Rulebook,
  sample: Sample,
  settings: Settings,
): Promise<RuleTrace[]> {
  const { method, url, origin, status } = sample;
  const matches = rulebook.match(method, pathOf(url));
  const firing = matches.map(({ rule }) => rule).filter((rule) => rule.firesOn(status));
  const facts = factsToShow(firing, sample);
  const caller = callerFrom(
    { ip: undefined, peer: undefined, encrypted: false, origin },
    { method, url, headers: sample.headers },
    sample.responseHeader('set-cookie'),
  );
  const job = { caller, triggeredAt: 0, queuedAt: 0, expiresAt: 0 };
  const destination = { isPublic: false };

  const traces: RuleTrace[] = [];
  let maxTargets = settings.maxTargets;
  for (const { rule, params } of matches) {
    const fires = firing.includes(rule);
    const targets = (fires ? rule.targets : []).map(({ route, place }): TargetTrace => ({
      route,
      place,
      steps: [],
      requests: [],
      skipped: [],
    }));
    traces.push({ rule: rule.id, place: rule.place, params, fires, targets });
    if (!fires) continue;
    const planned = await planRule(rule, facts, {
      origin,
      maxTargets,
      onStep: ({ target, value, ...step }) =>
        targets[target]?.steps.push({ ...step, value: snapshot(value) }),
    });
    for (const one of planned) {
      const target = targets[one.target];
      if (one.kind === 'skipped') target?.skipped.push({ reason: one.reason, detail: one.detail });
      else {
        const headers = headersFor({ ...one, ...job, rule: rule.id }, destination, settings);
        target?.requests.push({ url: one.url, headers });
        maxTargets -= 1;
      }
    }
  }
  return traces;
}

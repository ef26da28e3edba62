import { isFixedAt } from '../http/route-pattern.js';
import type { TriggerSample } from './facts.js';
import type { Phase, Rule } from './rule.js';

/** `/articles/:slug` fits the URL of the app's own `/articles/feed`, but does not name that route. */
const namesRoute = ({ pattern }: Rule, route: string | undefined) =>
  route === undefined || !pattern.parameterSegments.some((index) => isFixedAt(route, index));

/** Of the rules whose method and path match: those that a request fires, at its start or its end. */
export function firing(matched: readonly Rule[], sample: TriggerSample, phase: Phase): Rule[] {
  return matched.filter((rule) => {
    if (rule.operation !== undefined && rule.operation !== sample.operation?.name) return false;
    if (!namesRoute(rule, sample.route) || !rule.targets.some((target) => target.phase === phase))
      return false;
    return phase === 'early' ? sample.isRead === true : rule.firesOn(sample.status);
  });
}

/**
 * The part of `maxTargets` that goes to a request's early targets. They run as a job of their own,
 * perhaps in another worker, so the two jobs cannot count together.
 */
export function earlyShare(rules: readonly Rule[], maxTargets: number): number {
  const targets = rules.flatMap((rule) => rule.targets);
  const early = targets.filter(({ phase }) => phase === 'early');
  if (early.length === targets.length) return maxTargets;
  const fansOut = early.some(
    ({ follow = 0, rows, fields }) =>
      follow > 0 ||
      rows !== undefined ||
      fields.some(({ literal, steps }) => Array.isArray(literal) || steps.at(-1)?.name === 'each'),
  );
  return Math.min(fansOut ? Infinity : early.length, Math.ceil(maxTargets / 2));
}

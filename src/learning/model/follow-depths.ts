// Gives each learned target the `follow` that reaches the end of its page.
import { pathOf } from '../../http/url.js';
import type { LearnedRule } from './export.js';

/** As many levels as live learning follows. */
const MAX_FOLLOW = 4;

/** True if the one rule's prefetch would fire the other. */
function leadsTo({ target }: LearnedRule, { trigger }: LearnedRule): boolean {
  if (target.operation !== trigger.operation) return false;
  if (!target.operation && target.method !== trigger.method) return false;
  const path = target.route ?? (typeof target.url === 'string' ? pathOf(target.url) : '');
  const [given, wanted] = [path.split('/'), trigger.route.split('/')];
  // A word in place of a parameter may be a route of its own, such as /orders/recent.
  const fits = (part: string, at: number) =>
    part === given[at] || (part.startsWith(':') && /\d/.test(given[at] ?? ''));
  return given.length === wanted.length && wanted.every(fits);
}

/** The depths hold for exactly this set of rules, so any that they had are replaced. */
export function withFollow<Rule extends LearnedRule>(rules: readonly Rule[]): Rule[] {
  const ofPages = rules.filter(({ samePage }) => samePage);
  const next = new Map(
    rules.map((rule) => [rule, ofPages.filter((other) => other !== rule && leadsTo(rule, other))]),
  );
  let depths = new Map<Rule, number>();
  for (let level = 0; level < MAX_FOLLOW; level++) {
    const below = depths;
    const depthOf = (others: Rule[]) =>
      Math.max(0, ...others.map((it) => 1 + (below.get(it) ?? 0)));
    depths = new Map(Array.from(next, ([rule, others]) => [rule, depthOf(others)]));
  }
  const chained = new Set([...next.values()].flat());
  return rules.map((rule) => {
    const { follow: _follow, ...target } = rule.target;
    const follow = depths.get(rule) ?? 0;
    // Without a 0, a chain would go on past its page, into guesses at the next click.
    const matters = follow > 0 || (chained.has(rule) && rules.some((it) => leadsTo(rule, it)));
    return { ...rule, target: matters ? { ...target, follow } : target };
  });
}

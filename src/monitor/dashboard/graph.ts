import type { RuleStats, TargetStats } from '../types.js';
import { badge, hitRate, name, number, outcomes, percent, requestName } from './format.js';
import { markup, type Markup } from './html.js';

const MAX_EDGES = 24;

const SOURCES: Record<RuleStats['kind'], string> = {
  rule: 'Any request',
  learned: 'Learned from traffic',
  hint: 'Hints from clients',
  warm: 'Warming',
  refresh: 'Refreshes',
  async: 'Async requests',
};

interface Edge {
  rule: RuleStats;
  target: TargetStats;
}

/** A target's chained edge comes right after its direct one. */
const placeOf = ({ rule, target }: Edge) =>
  `${target.route} ${rule.rule} ${target.target} ${target.chained ?? false}`;

function toneOf(rate: number | undefined): string {
  if (rate === undefined) return 'unknown';
  return rate >= 0.5 ? 'saved' : 'wasted';
}

function edge({ rule, target }: Edge, busiest: number): Markup {
  const rate = hitRate(target);
  const width = (1.25 + 2.75 * Math.sqrt(target.prefetches / busiest)).toFixed(2);
  return markup`<li class="${toneOf(rate)}${target.throttled && ' throttled'}">
<span class="edge"><svg width="100%" height="12" aria-hidden="true"><line x2="100%" y1="6" y2="6" stroke-width="${width}"/></svg>
<b class="rate">${percent(rate)}</b></span>
<code class="node">${name(requestName(target.route ?? 'a computed URL', target))}</code>
<span class="about">${rule.kind === 'rule' && markup`${name(rule.rule)} · `}<span class="whole">${outcomes(target)}</span>
${rule.kind === 'learned' && badge('learned')} ${target.chained && badge('in a chain')} ${target.early && badge('early')}
${target.follow ? badge(`follow ${target.follow}`) : false} ${target.throttled && badge('throttled', 'warning')}</span></li>`;
}

/** Each trigger fans out to its own copies of its targets, so that no two edges ever cross. */
export function graph(rules: RuleStats[], find: string): Markup {
  const edges = rules
    .flatMap((rule) => rule.targets.map((target) => ({ rule, target })))
    .sort((a, b) => b.target.prefetches - a.target.prefetches);
  const busiest = Math.max(1, edges[0]?.target.prefetches ?? 0);
  const fans = new Map<string, Edge[]>();
  for (const one of edges.slice(0, MAX_EDGES)) {
    const source = requestName(one.rule.trigger ?? SOURCES[one.rule.kind], one.rule);
    fans.set(source, [...(fans.get(source) ?? []), one]);
  }
  // By name, so that a refresh does not shuffle them.
  const drawn = [...fans]
    .sort(([a], [b]) => a.localeCompare(b))
    .map(([source, fan]) => {
      fan.sort((a, b) => placeOf(a).localeCompare(placeOf(b)));
      return markup`<li><code class="node">${name(source)}</code><ul>${fan.map((one) => edge(one, busiest))}</ul></li>`;
    });

  const heading = markup`<h2>Triggers and their targets${find && ` that match “${find}”`}</h2>`;
  if (edges.length === 0)
    return markup`${heading}<p class="empty">An edge appears with its first prefetch.</p>`;
  return markup`${heading}
<p class="note">Each edge shows its hit rate: used ÷ (used + wasted), or none while most prefetches still wait. Thicker edges prefetch more.
${edges.some(({ target }) => target.chained) && 'An edge “in a chain” counts what another prefetch started, and is judged apart.'}
${edges.length > MAX_EDGES && `These are the ${MAX_EDGES} busiest of ${number(edges.length)}.`}</p>
<ul class="graph">${drawn}</ul>`;
}

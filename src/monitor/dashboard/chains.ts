import type { ChainStep, RecentChain, Stats } from '../types.js';
import { ago, badge, duration, folded, name, plural, requestName } from './format.js';
import { markup, type Markup, type Part } from './html.js';

const MAX_INDENT = 4;

const OUTCOMES: Record<ChainStep['outcome'], [label: string, tone: string]> = {
  stored: ['stored', 'saved'],
  uncacheable: ['not stored', 'wasted'],
  skipped: ['skipped', 'unknown'],
  dropped: ['dropped', 'unknown'],
  failed: ['failed', 'wasted'],
};

function stepLine(step: ChainStep, spanMs: number): Markup {
  const { depth, early, startMs, handlerMs, outcome, reason } = step;
  const share = (ms: number) => `${((100 * ms) / spanMs).toFixed(1)}%`;
  const [label, tone] = OUTCOMES[outcome];
  return markup`<li class="${tone}">
<div class="depth-${Math.min(depth, MAX_INDENT)}"><code>${name(requestName(step.path, step))}</code> ${early && badge('early')}</div>
<svg width="100%" height="10" aria-hidden="true"><rect x="${share(startMs)}" width="${share(handlerMs)}" height="10" rx="2"/></svg>
<small>${label}${reason && `: ${reason}`}${handlerMs > 0 && ` · ${duration(handlerMs)}`} · ${name(step.rule)}</small></li>`;
}

function waterfall({ at, prefetches, steps }: RecentChain, now: number): Markup {
  const spanMs = Math.max(1, ...steps.map(({ startMs, handlerMs }) => startMs + handlerMs));
  const cut = prefetches > steps.length && `, of which the first ${steps.length} are shown`;
  return markup`<li><p class="when">${ago(now - at)} · ${plural(prefetches, 'prefetch', 'prefetches')}${cut} · ${duration(spanMs)}</p>
<ul>${steps.map((step) => stepLine(step, spanMs))}</ul></li>`;
}

/** Nothing for an app that has no chains. */
export function recentChains({ chains, at }: Stats): Part {
  const list = (some: RecentChain[]) =>
    markup`<ul class="chains">${some.map((chain) => waterfall(chain, at))}</ul>`;
  return (
    chains.length > 0 &&
    markup`<h2>Recent chains</h2>
<p class="note">Each prefetch stands under the one that led to it. Its bar shows when its handler ran.</p>
${folded('more-chains', chains, 1, list)}`
  );
}

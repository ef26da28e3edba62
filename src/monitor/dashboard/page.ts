import type { Stats } from '../types.js';
import { recentChains } from './chains.js';
import { chart, RANGES } from './chart.js';
import { clearForms, filterForm } from './forms.js';
import { graph } from './graph.js';
import { markup } from './html.js';
import { health, payoff } from './overview.js';
import { proofTable } from './proof.js';
import { SCRIPT } from './script.js';
import { STYLES } from './styles.js';
import { recentEvents, routeTable, ruleTable } from './tables.js';
import { trackSection } from './track.js';
import type { View } from './view.js';
import { BACKENDS } from '../../config/backend.js';

export const ASSETS = new Map([
  ['page.css', { type: 'text/css', text: STYLES }],
  ['page.js', { type: 'text/javascript', text: SCRIPT }],
]);

const NO_RULES = 'There are no rules. “forefetch init” writes a first rule file.';

function matching({ rules, routes }: Stats, find: string): Pick<Stats, 'rules' | 'routes'> {
  const wanted = find.toLowerCase();
  const fits = (text = '') => text.toLowerCase().includes(wanted);
  return {
    rules: rules.filter(
      ({ rule, trigger, operation, targets }) =>
        [rule, trigger, operation].some((text) => fits(text)) ||
        targets.some((one) => fits(one.route) || fits(one.operation)),
    ),
    routes: routes.filter(({ route }) => fits(route)),
  };
}

/** The whole page. The script swaps the parts marked `data-live`, none of which holds a field. */
export function renderPage(stats: Stats, asked: View, home?: string): string {
  const find = asked.find?.trim() ?? '';
  const view = { ...asked, find, range: RANGES.find(({ key }) => key === asked.range)?.key };
  const { rules, routes } = matching(stats, find);
  const alarm = stats.problems.length > 0 && `(${stats.problems.length}) `;
  const backend = BACKENDS[stats.backend].title;

  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><meta name="robots" content="noindex">
<title>${alarm}forefetch dashboard</title>
<link rel="icon" href="data:,"><link rel="stylesheet" href="?asset=page.css">
<script type="module" src="?asset=page.js"></script></head>
<body><header><h1>forefetch</h1>
${home !== undefined && markup`<a href="${home}">Back to the app</a>`}
<span id="stamp" data-live>${backend} · ${new Date(stats.at).toISOString().slice(11, 19)} UTC</span>
<label id="refresh" hidden><input type="checkbox" checked> Refresh</label></header>
<div id="stale" role="alert"></div>
<main>
<section id="health" data-live>${health(stats)}</section>
<section id="payoff" data-live>${payoff(stats)}</section>
<section id="proof" class="card" data-live>${proofTable(routes)}</section>
<section id="chart" class="card" data-live>${stats.mode !== 'shadow' && chart(stats, view)}</section>
<section id="graph" class="card" data-live>${graph(rules, find)}</section>
<section id="rules" class="card"><div class="heading"><h2>Rules</h2>${filterForm(view)}</div>
<div id="rule-table" data-live>${ruleTable(rules, find ? `No rule matches “${find}”.` : NO_RULES)}</div></section>
<section id="chains" class="card" data-live>${recentChains(stats)}</section>
<section id="recent" class="card" data-live>${recentEvents(stats)}</section>
<section id="routes" class="card" data-live>${routeTable(routes)}</section>
<section id="track" class="card" data-live>${trackSection(stats, (route) => routes.some((one) => one.route === route))}</section>
<section id="clear" class="card">${clearForms(stats, view)}</section>
</main>
<footer><a href="?format=json">All figures as JSON</a></footer></body></html>`.text;
}

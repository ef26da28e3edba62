import type { Stats } from '../types.js';
import { recentChains } from './chains.js';
import { chart, RANGES } from './chart.js';
import { DELIVERY_TITLE, deliveryFigures } from './delivery.js';
import { clearForms, filterForm } from './forms.js';
import { graph } from './graph.js';
import { isEmpty, markup, type Part } from './html.js';
import { missSection, recentFailures } from './misses.js';
import { answers, figureGroup, health, payoff } from './overview.js';
import { proofTable } from './proof.js';
import { SCRIPT } from './script.js';
import { STYLES } from './styles.js';
import { routeTable, ruleTable } from './tables.js';
import { trackSection } from './track.js';
import type { View } from './view.js';
import { BACKENDS } from '../../config/backend.js';

export const ASSETS = new Map([
  ['page.css', { type: 'text/css', text: STYLES }],
  ['page.js', { type: 'text/javascript', text: SCRIPT }],
]);

const NO_RULES = 'There are no rules. “forefetch init” writes a first rule file.';

function matching(stats: Stats, find: string): Stats {
  const { rules, routes, recent } = stats;
  const wanted = find.toLowerCase();
  const fits = (text = '') => text.toLowerCase().includes(wanted);
  return {
    ...stats,
    recent: recent.filter(({ route, path }) => fits(route) || fits(path)),
    rules: rules.filter(
      ({ rule, trigger, operation, targets, leadsTo = [] }) =>
        [rule, trigger, operation].some((text) => fits(text)) ||
        [...targets, ...leadsTo].some((one) => fits(one.route) || fits(one.operation)),
    ),
    routes: routes.filter(({ route }) => fits(route)),
  };
}

/** These hold fields, which a refresh must leave alone. */
const FORMS = new Set(['rules', 'clear']);

/** One with a label has a link at the top, unless it is empty. */
function cardsOf(
  stats: Stats,
  found: Stats,
  view: View & { find: string },
): [id: string, label: string | false, content: Part][] {
  const { find } = view;
  const isFound = (route: string) => found.routes.some((one) => one.route === route);
  const rules = markup`<div class="heading"><h2>Rules</h2>${filterForm(view)}</div>
<div id="rule-table" data-live>${ruleTable(found, find ? `No rule matches “${find}”.` : NO_RULES)}</div>`;
  return [
    ['proof', 'Compared', proofTable(found.routes)],
    ['chart', false, stats.mode !== 'shadow' && chart(stats, view)],
    ['delivery', false, figureGroup(DELIVERY_TITLE, deliveryFigures(stats))],
    ['graph', 'Graph', graph(found.rules, find)],
    ['rules', 'Rules', rules],
    ['chains', false, recentChains(stats)],
    ['routes', 'Routes', routeTable(found, view)],
    ['misses', 'Misses', missSection(found, view)],
    ['recent', 'Failures', recentFailures(stats)],
    ['track', 'Database', trackSection(stats, isFound)],
    ['clear', 'Clear', clearForms(stats, view)],
  ];
}

/** The whole page. The script swaps the parts marked `data-live`, none of which holds a field. */
export function renderPage(stats: Stats, asked: View, home?: string): string {
  const find = asked.find?.trim() ?? '';
  const view = { ...asked, find, range: RANGES.find(({ key }) => key === asked.range)?.key };
  const found = matching(stats, find);
  const cards = cardsOf(stats, found, view);
  const links = cards.map(
    ([id, label, content]) =>
      label && !isEmpty(content) && markup`<a id="to-${id}" href="#${id}">${label}</a>`,
  );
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
<div class="pinned"><nav id="parts" aria-label="Parts of the page" data-live><a id="to-top" href="#">Top</a>${links}</nav>
<div id="stale" role="alert"></div></div>
<main>
<section id="payoff" data-live>${answers(stats)}</section>
<section id="health" data-live>${health(stats)}</section>
<section id="totals" data-live>${payoff(stats)}</section>
${cards.map(([id, , content]) => markup`<section id="${id}" class="card" ${!FORMS.has(id) && 'data-live'}>${content}</section>\n`)}</main>
<footer><a href="?format=json">All figures as JSON</a></footer></body></html>`.text;
}

import type { Problem, Stats } from '../types.js';
import { gainsOf, healthAnswer, verdictOf, WRONG, type Answer } from './answers.js';
import {
  capacityOf,
  duration,
  durations,
  folded,
  number,
  outcomes,
  percent,
  plural,
  requestsOf,
  shareOf,
} from './format.js';
import { markup, type Markup, type Part } from './html.js';
import { provenRoutes } from './proof.js';

const MAX_PROBLEMS = 5;

const problem = ({ level, message, cure }: Problem) => markup`
<li class="${level}"><span class="level">${level === 'error' ? 'Error' : 'Warning'}</span>
<div><strong>${message}</strong><p>${cure}</p></div></li>`;

export function health(stats: Stats): Markup {
  const { problems, workers, processes, queue, breaker } = stats;
  const oldest = queue.waiting > 0 && `, the oldest for ${duration(queue.oldestMs)}`;
  const vitals = markup`<ul class="vitals">
<li>${plural(workers, 'worker')} in ${plural(processes, 'process', 'processes')}</li>
<li>${plural(queue.waiting, 'job')} waiting${oldest}</li>
${capacityOf(stats).map(([name, text]) => markup`<li>${name} ${text}</li>`)}
<li>Breaker ${breaker}</li></ul>`;
  const list = (some: Problem[]) => markup`<ul class="problems">${some.map(problem)}</ul>`;
  return problems.length === 0
    ? vitals
    : markup`<div class="heading"><h2>${plural(problems.length, 'problem')}</h2>${vitals}</div>
${folded('more-problems', problems, MAX_PROBLEMS, list)}`;
}

const answer = (question: string, { text, reason, tone }: Answer, link?: string) =>
  markup`<div class="${tone}"><dt>${question}</dt>
<dd class="value">${link ? markup`<a id="to-${link}" href="#${link}">${text}</a>` : text}</dd><dd class="reason">${reason}</dd></div>`;

/** The first screen. */
export function answers(stats: Stats): Markup {
  const { text, reason } = verdictOf(stats);
  return markup`<h2 class="verdict">${stats.mode === 'shadow' && 'Shadow mode. '}${text}</h2>
<p class="note">${stats.mode === 'shadow' && 'Clients get live responses. '}${reason}</p>
<dl class="figures answers">${gainsOf(stats).map((one) => answer(...one))}
${answer(WRONG, healthAnswer(stats), stats.problems[0] && 'health')}</dl>`;
}

export const figure = (label: string, value: string, note: Part, tone = '') =>
  markup`<div class="${tone}"><dt>${label}</dt><dd class="value">${value}</dd><dd>${note}</dd></div>`;

/** A narrow screen wraps a list at its commas, so that each number stays with its word. */
const unbroken = (list: string) =>
  list
    .split(/(?<=,) /)
    .map((item, at) => markup`${at > 0 && ' '}<span class="whole">${item}</span>`);

const wastedFigure = (time: string, unused: number) =>
  figure('Time wasted', time, plural(unused, 'wasted prefetch', 'wasted prefetches'), 'wasted');

const shareFigure = (label: string, part: number, asked: number) =>
  figure(
    label,
    percent(shareOf(part, asked)),
    `${number(part)} of ${number(asked)} on target routes`,
  );

function payoffInShadow(stats: Stats): Markup {
  const { totals, routes } = stats;
  const proven = provenRoutes(routes);
  const sum = (field: 'savedMs' | 'compared' | 'mismatches') =>
    proven.reduce((total, { proof }) => total + proof[field], 0);
  const [saved, wasted] = durations(sum('savedMs'), totals.wastedMs);
  const { served, withheld, asked } = requestsOf(stats);
  return markup`<dl class="figures">${[
    figure('Would save', saved, plural(served + withheld, 'would-be hit'), 'saved'),
    wastedFigure(wasted, totals.unused),
    shareFigure('Would-be hit rate', served + withheld, asked),
    figure('Mismatches', number(sum('mismatches')), `in ${plural(sum('compared'), 'comparison')}`),
  ]}</dl>`;
}

export function payoff(stats: Stats): Markup {
  if (stats.mode === 'shadow') return payoffInShadow(stats);
  const { totals } = stats;
  const { savedMs, wastedMs, hits, joins, prefetches, unused } = totals;
  const [saved, wasted] = durations(savedMs, wastedMs);
  const { served, asked } = requestsOf(stats);
  return markup`<dl class="figures">${[
    figure('Waiting saved', saved, `${plural(hits, 'hit')}, ${plural(joins, 'join')}`, 'saved'),
    wastedFigure(wasted, unused),
    figure('Prefetches', number(prefetches), unbroken(outcomes(totals))),
    shareFigure('Requests sped up', served, asked),
  ]}</dl>`;
}

/** Nothing without any figures. */
export const figureGroup = (title: string, figures: [string, string, string][]): Part =>
  figures.length > 0 &&
  markup`<div class="group"><h2>${title}</h2><dl class="figures">${figures.map((one) => figure(...one))}</dl></div>`;

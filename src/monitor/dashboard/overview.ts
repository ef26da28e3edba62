import type { Problem, Stats } from '../types.js';
import {
  capacityOf,
  duration,
  durations,
  number,
  outcomes,
  percent,
  plural,
  requestsOf,
  shareOf,
  waitingOf,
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
  if (problems.length === 0)
    return markup`<div class="well"><h2>Nothing is wrong.</h2>${vitals}</div>`;

  const rest = problems.slice(MAX_PROBLEMS);
  return markup`<div class="heading"><h2>${plural(problems.length, 'problem')}</h2>${vitals}</div>
<ul class="problems">${problems.slice(0, MAX_PROBLEMS).map(problem)}</ul>
${
  rest.length > 0 &&
  markup`<details id="more-problems"><summary id="more-problems-toggle">${number(rest.length)} more</summary>
<ul class="problems">${rest.map(problem)}</ul></details>`
}`;
}

function verdict({ totals, problems }: Stats): [string, string] {
  const { savedMs, wastedMs, prefetches, hits, joins } = totals;
  if (prefetches + hits + joins === 0)
    return ['Nothing has been prefetched yet.', 'Figures appear once a request fires a rule.'];
  if (savedMs + wastedMs === 0)
    return ['It is too early to tell.', 'No time has been saved or wasted so far.'];
  if (savedMs <= wastedMs) {
    const advice = 'It saves no more time than it wastes. Look for low hit rates below.';
    return ['Prefetching is not paying off.', advice];
  }
  const waiting = waitingOf(totals);
  const open =
    waiting > 0
      ? ` That leaves out ${plural(waiting, 'waiting prefetch', 'waiting prefetches')}.`
      : '';
  const cost = Math.round((1_000 * wastedMs) / savedMs);
  return [
    problems.some(({ level }) => level === 'error')
      ? 'Prefetching has paid off so far.'
      : 'Prefetching is paying off.',
    `Since counting began, each second saved has cost ${cost} ms of wasted handler time.${open}`,
  ];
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
  return markup`<h2 class="verdict">Shadow mode: clients get live responses.</h2>
<p class="note">These figures show what serving entries would do.</p>
<dl class="figures">${[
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
  const [answer, reason] = verdict(stats);
  const [saved, wasted] = durations(savedMs, wastedMs);
  const { served, asked } = requestsOf(stats);
  return markup`<h2 class="verdict">${answer}</h2><p class="note">${reason}</p>
<dl class="figures">${[
    figure('Waiting saved', saved, `${plural(hits, 'hit')}, ${plural(joins, 'join')}`, 'saved'),
    wastedFigure(wasted, unused),
    figure('Prefetches', number(prefetches), unbroken(outcomes(totals))),
    shareFigure('Requests sped up', served, asked),
  ]}</dl>`;
}

import type { Stats, Timeline } from '../types.js';
import { ago, duration, durations, unitOf } from './format.js';
import { markup, type Markup } from './html.js';
import { linkTo, type View } from './view.js';

/** In the order of `stats.timelines`. `ticks` divides the time axis into round parts. */
export const RANGES = [
  { key: '10m', label: '10 min', words: '10 minutes', ticks: 5, unit: 'min', length: 10 },
  { key: '1h', label: '1 hour', words: 'hour', ticks: 4, unit: 'min', length: 60 },
  { key: '24h', label: '24 hours', words: '24 hours', ticks: 4, unit: 'h', length: 24 },
] as const;

type Range = (typeof RANGES)[number];
type Point = Timeline['points'][number];

// Widths are percentages and there is no viewBox, so the text keeps its size on any screen.
const TOP = 8;
const PLOT = 176;
const across = (share: number) => `${(share * 100).toFixed(2)}%`;

/** One scale for both series: saved above the zero line, wasted below it. */
function scaleOf(points: Point[]) {
  const saved = Math.max(...points.map(({ savedMs }) => savedMs));
  const wasted = Math.max(...points.map(({ wastedMs }) => wastedMs));
  const unit = unitOf(Math.max(saved, wasted));
  const least = Math.max(1, (saved + wasted) / 5) / unit.ms;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = ([1, 2, 5].find((m) => m * power >= least) ?? 10) * power * unit.ms;
  const above = Math.max(1, Math.ceil(saved / step));
  const below = Math.max(1, Math.ceil(wasted / step));
  const height = (ms: number) => Number(((ms * PLOT) / step / (above + below)).toFixed(1));
  const levels = Array.from({ length: above + below + 1 }, (_, index) => (index - below) * step);
  return { unit, height, levels, zero: TOP + height(above * step) };
}

function plot({ points }: Timeline, range: Range, now: number, summary: string): Markup {
  const { unit, height, levels, zero } = scaleOf(points);
  const grid = levels.map((ms) => {
    const y = zero - height(ms);
    return markup`<line class="${ms === 0 ? 'zero' : 'grid'}" x2="100%" y1="${y}" y2="${y}"/>
<text x="-8" y="${y + 4}" text-anchor="end">${ms === 0 ? '0' : duration(Math.abs(ms), unit)}</text>`;
  });
  const bars = points.map(({ at, savedMs, wastedMs }, index) => {
    const place = markup`x="${across((index + 0.14) / points.length)}" width="${across(0.72 / points.length)}"`;
    const [up = 0, down = 0] = [savedMs, wastedMs].map((ms) => ms && Math.max(1, height(ms)));
    return (
      up + down > 0 &&
      markup`<g><title>${ago(now - at)}: ${duration(savedMs)} saved, ${duration(wastedMs)} wasted</title>
<rect class="saved" ${place} y="${zero - up}" height="${up}" rx="1.5"/>
<rect class="wasted" ${place} y="${zero}" height="${down}" rx="1.5"/></g>`
    );
  });
  const times = Array.from({ length: range.ticks + 1 }, (_, index) => {
    const share = index / range.ticks;
    const back = Math.round(range.length * (1 - share));
    const anchor = back === 0 ? 'end' : 'middle';
    const label = back === 0 ? 'now' : `−${back} ${range.unit}`;
    return markup`<text x="${across(share)}" y="${TOP + PLOT + 22}" text-anchor="${anchor}">${label}</text>`;
  });
  return markup`<div class="plot"><svg width="100%" height="${TOP + PLOT + 28}" role="img" aria-label="${summary}">
${grid}${bars}${times}</svg></div>`;
}

function body({ timelines, at }: Stats, range: Range): Markup {
  const timeline = timelines[RANGES.indexOf(range)];
  if (!timeline)
    return markup`<p class="empty">There is no history while the store is out of reach or prefetching is off.</p>`;
  const saved = timeline.points.reduce((sum, { savedMs }) => sum + savedMs, 0);
  const wasted = timeline.points.reduce((sum, { wastedMs }) => sum + wastedMs, 0);
  if (saved + wasted === 0)
    return markup`<p class="empty">Nothing was saved or wasted in the last ${range.words}.</p>`;
  const [gain, loss] = durations(saved, wasted);
  const summary = `In the last ${range.words}: ${gain} saved, ${loss} wasted.`;
  const step = timeline.stepMs === 60_000 ? 'minute' : duration(timeline.stepMs);
  return markup`<ul class="legend"><li>Time per ${step}</li>
<li class="saved">Time saved, ${gain}</li>
<li class="wasted">Time wasted, ${loss}</li></ul>
${plot(timeline, range, at, summary)}`;
}

export function chart(stats: Stats, view: View): Markup {
  const chosen = RANGES.find(({ key }) => key === view.range) ?? RANGES[0];
  const links = RANGES.map(
    ({ key, label }) =>
      markup`<a id="range-${key}" href="${linkTo({ ...view, range: key })}" aria-current="${String(key === chosen.key)}">${label}</a>`,
  );
  return markup`<div class="heading"><h2>Time saved against time wasted</h2>
<nav class="ranges" aria-label="Span of the chart">${links}</nav></div>${body(stats, chosen)}`;
}

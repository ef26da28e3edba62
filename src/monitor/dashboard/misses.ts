import { MISS_WORDS } from '../miss-causes.js';
import type { RecentEvent, RouteStats, Stats } from '../types.js';
import { ago, badge, folded, name, number, plural } from './format.js';
import { markup, type Markup, type Part } from './html.js';
import { linkTo, type View } from './view.js';

const MAX_ROUTES = 50;
const ROUTES_IN_VIEW = 4;
const EVENTS_IN_VIEW = 3;

const KINDS = {
  miss: badge('miss'),
  uncacheable: badge('not stored', 'warning'),
  failed: badge('failed', 'error'),
};

export const wordsFor = (reason: string): string | undefined =>
  Object.hasOwn(MISS_WORDS, reason) ? MISS_WORDS[reason] : undefined;

export const DEBUG_ADVICE =
  'To learn why nothing was there, start the app with PREFETCH_DEBUG=true or the option debug: true. That costs round trips, so it is for development.';

/** Without `debug`, "absent" stands for several causes. */
export const needsDebug = ({ debug, routes }: Stats): boolean =>
  !debug && routes.some(({ missed }) => missed.absent);

function eventLine({ at, event, rule, route, path, reason, detail }: RecentEvent, now: number) {
  const where = path ?? route;
  const why = detail ?? (event === 'miss' && wordsFor(reason));
  return markup`<li><span class="when">${ago(now - at)}</span><span>${KINDS[event]}</span>
<div>${where !== undefined && markup`<code>${name(where)}</code>`}${rule !== undefined && markup`<small>${name(rule)}</small>`}</div>
<div>${reason}${why && markup`<small>${why}</small>`}</div></li>`;
}

function eventList(id: string, title: string, events: RecentEvent[], now: number): Part {
  const list = (some: RecentEvent[]) =>
    markup`<ul class="events">${some.map((one) => eventLine(one, now))}</ul>`;
  return (
    events.length > 0 &&
    markup`<div><h2>${title}</h2>${folded(id, events, EVENTS_IN_VIEW, list)}</div>`
  );
}

function causesOf({ route, misses, missed }: RouteStats, view: View): Markup {
  const causes = Object.entries(missed)
    .sort(([, a], [, b]) => b - a)
    .map(
      ([reason, count]) =>
        markup`<li><b>${number(count)}</b> <span>${wordsFor(reason)} ${badge(reason)}</span></li>`,
    );
  return markup`<li><div><a href="${linkTo({ ...view, find: route })}#misses"><code>${name(route)}</code></a>
<small>${plural(misses, 'miss', 'misses')}</small></div><ul>${causes}</ul></li>`;
}

/** `stats` holds only what matches the view. */
export function missSection(stats: Stats, view: View): Markup {
  const routes = stats.routes
    .filter(({ misses }) => misses > 0)
    .sort((a, b) => b.misses - a.misses);
  const list = (some: RouteStats[]) =>
    markup`<ul class="causes">${some.map((one) => causesOf(one, view))}</ul>`;
  const recent = stats.recent.filter(({ event }) => event === 'miss');
  return markup`<div><div class="heading"><h2>Misses${view.find ? ` that match “${view.find}”` : ' by route'}</h2>
${view.find ? markup`<a href="${linkTo({ ...view, find: '' })}#misses">Show all routes</a>` : false}</div>
${needsDebug(stats) && markup`<p class="note">${DEBUG_ADVICE}</p>`}
${routes.length === 0 ? markup`<p class="empty">None.</p>` : folded('more-causes', routes.slice(0, MAX_ROUTES), ROUTES_IN_VIEW, list)}
${routes.length > MAX_ROUTES && markup`<p class="note">Showing ${MAX_ROUTES} of ${number(routes.length)}. Filter by name to see the others.</p>`}</div>
${eventList('more-misses', 'Recent misses', recent, stats.at)}`;
}

/** Apart from the misses, so that a stream of those cannot hide them. */
export const recentFailures = ({ recent, at }: Stats): Part =>
  eventList(
    'more-failures',
    'Recent failures',
    recent.filter(({ event }) => event !== 'miss'),
    at,
  );

import type { DroppingWrite, Stats, TrackedRoute } from '../types.js';
import { name, number } from './format.js';
import { markup, type Part } from './html.js';
import { figureGroup } from './overview.js';
import { REUSE_TITLE, reuseFigures } from './reuse.js';

const MAX_ROUTES = 50;

export const OTHER_WRITES = 'Other writes, and those of another process than the reader’s';

export const tablesOf = ({ tables }: TrackedRoute): string =>
  tables.map(({ table }) => (table === '*' ? 'the whole database' : table)).join(', ') ||
  'no tracked read';

const row = (title: Part, label: string, count: number) =>
  markup`<tr><th scope="row">${title}</th><td data-label="${label}">${number(count)}</td></tr>\n`;

const list = (subject: string, label: string, rows: Part[]) =>
  rows.length > 0 &&
  markup`<table><thead><tr><th scope="col">${subject}</th><th scope="col">${label}</th></tr></thead>
<tbody>${rows}</tbody></table>`;

const writeTitle = ({ statement, ignore }: DroppingWrite) =>
  markup`<code>${name(statement)}</code>${ignore && markup`<small>To keep these entries, use <code>${ignore.line}</code>. ${ignore.caveat}</small>`}`;

function trackTables({ track }: Stats, fits: (route: string) => boolean): Part {
  if (!track) return false;
  const writes = track.writes.map((one) => row(writeTitle(one), 'Dropped', one.dropped));
  if (track.droppedByOthers > 0) writes.push(row(OTHER_WRITES, 'Dropped', track.droppedByOthers));
  const routes = track.routes.filter(({ route }) => fits(route));
  const reads = routes.slice(0, MAX_ROUTES).map((one) => {
    const title = markup`<code>${name(one.route)}</code><small>${tablesOf(one)}</small>`;
    return row(title, 'Entries', one.entries);
  });
  return markup`<h2>Database reads and writes</h2>
${list('Writes that drop the most entries', 'Dropped', writes)}
${list('Routes, and the tables that they read', 'Entries', reads)}
${routes.length > MAX_ROUTES && markup`<p class="note">Showing ${MAX_ROUTES} of ${number(routes.length)}. Filter by name to see the others.</p>`}`;
}

/** Nothing for an app without `track`. */
export const trackSection = (stats: Stats, fits: (route: string) => boolean): Part =>
  markup`${figureGroup(REUSE_TITLE, reuseFigures(stats))}${trackTables(stats, fits)}`;

// What speaks for a candidate, as numbers for the regression.
import { folderOf, parentOf } from './folders.js';
import type { Habit } from './habits.js';
import type { Step } from './history.js';
import { backed, shareOf, type Outlook } from './outlook.js';
import { freshness, type Row } from './row.js';
import { rounded } from './signs.js';

/** The pair of last URLs outweighs the last URL alone once it has more votes than this. */
const BACK_OFF = 3;
const NO_HABIT: Habit = { next: 0, timely: 0, paired: 0, soon: 0, delay: 0 };

/** A share can pass 1: in a burst, votes fade before what follows them is counted. */
const oddsOf = (share: number) => Math.log((share + 0.02) / (1.02 - Math.min(1, share)));
/** Spreads small shares apart, from 0 to 1. Sums of these act as products of the shares. */
const spread = (share: number) => (share > 0 ? Math.log1p(30 * share) / Math.log1p(30) : 0);

/** The chance that the URL comes next, going by what pages like this one and this user suggest. */
function guessAt(outlook: Outlook, id: number, url: string): number {
  const { moves, ruled, analogies, ownMoves, children, folder, day } = outlook;
  const { back = 0, direction = 0, run = 0 } = outlook.series.get(url) ?? {};
  return Math.max(
    ...[...moves, ruled, analogies, ownMoves].map((urls) => urls.get(url) ?? 0),
    (children.get(url) ?? 0) / 2,
    shareOf(folder, backed(folder, id)?.count, day),
    (run + (direction > 0 ? 0.3 : 0)) / (run + 2) / (back + 1),
  );
}

/** The chance that it comes next: the pair backs off to the URL, and the URL to the guess. */
export function nextChance(outlook: Outlook, id: number, url: string) {
  const { row, pair, fresh, votes, day } = outlook;
  const guess = guessAt(outlook, id, url);
  const single = (fresh * (backed(row, id)?.lead ?? 0) + BACK_OFF * guess) / (votes + BACK_OFF);
  const kept = pair ? freshness(pair, day) : 0;
  const pairVotes = kept * Math.max(0, (pair?.votes ?? 0) - 1);
  const paired = Math.min(pairVotes, kept * (backed(pair, id)?.lead ?? 0));
  return { guess, single, paired: (paired + 2 * BACK_OFF * single) / (pairVotes + 2 * BACK_OFF) };
}

/** Everyone's behaviour after this URL and those before it, read in several ways. */
function crowdSigns(outlook: Outlook, id: number) {
  const { table, day, step, row, pair, fresh, votes, stayed } = outlook;
  const after = (context: Row | undefined, next = id) =>
    shareOf(context, backed(context, next)?.count, day);
  const item = backed(row, id);
  const later = after(row);
  // The pair's newest vote is this request's own, and says nothing yet.
  const pairVotes = Math.max(0, (pair?.votes ?? 0) - 1);
  const paired = Math.min(pairVotes, backed(pair, id)?.count ?? 0);
  const blended = (paired + BACK_OFF * later) / (pairVotes + BACK_OFF);
  const earlier = outlook.earlier.map((one) => after(one));
  // A browser goes back without asking, and the user takes another link from the same page.
  const siblings = outlook.earlier.map((one) =>
    backed(one, step.id) ? shareOf(one, backed(one, id)?.lead, day) : 0,
  );
  const target = table.get(id);
  const popularity = target?.text === undefined ? 0 : target.votes * freshness(target, day);
  const signs = [
    blended,
    spread(blended),
    spread(later),
    spread(shareOf(row, item?.lead, day)),
    spread(Math.min(1, (fresh * (item?.lead ?? 0)) / (stayed + 2))),
    blended / Math.sqrt(votes + 1),
    1 / Math.sqrt(votes + 1),
    (stayed + 1) / (votes + 2),
    spread(after(target, step.id)),
    spread(shareOf(target, backed(target, step.id)?.lead, day)),
    spread(earlier[0] ?? 0),
    spread(earlier.reduce((sum, share) => sum + share, 0) / (earlier.length || 1)),
    spread(Math.max(0, ...siblings)),
    spread(Math.max(0, ...siblings)) * (1 - spread(later)),
    spread(earlier[0] ?? 0) / Math.sqrt(votes + 1),
    spread(after(outlook.folder)),
    spread(after(outlook.folder)) / Math.sqrt(votes + 1),
    Math.log1p(popularity) / 4,
  ];
  return { blended, signs };
}

/** Where the candidate lies, seen from the current URL. */
function placeSigns(outlook: Outlook, url: string): number[] {
  const { step, series, features, moves, siblings, children, votes } = outlook;
  const { back = 0, direction = 0, run = 0 } = series.get(url) ?? {};
  const shares = [...moves, siblings, children].map((urls) => spread(urls.get(url) ?? 0));
  const [from, to] = [parentOf(step.url), parentOf(url)];
  return [
    ...shares,
    // They matter most where little is known of the URL itself.
    ...shares.map((share) => share / Math.sqrt(votes + 1)),
    Number(url === outlook.nextSibling),
    Number(direction > 0),
    Number(direction < 0),
    Number(direction !== 0 && outlook.revisits),
    back / (back + 1),
    run / (run + 1),
    Number(run > 0),
    direction > 0 ? spread(features.counting) : 0,
    Number(from === to && from !== '/'),
    Number(url.length > step.url.length && url.startsWith(step.url) && step.url !== '/'),
    Number(url === from),
    Number(to !== '/' && folderOf(step.url).startsWith(to)),
    Number(step.url.endsWith('/')),
  ];
}

/** What the user has done with the candidate in this visit. `own` are their requests for it. */
function returnSigns({ visit, revisits, features }: Outlook, own: readonly Step[]): number[] {
  const last = own.at(-1);
  return [
    last ? 1 / (visit.length - visit.indexOf(last)) : 0,
    last ? 1 - 1 / own.length : 0,
    own.length / (visit.length + 1),
    Number(own[0] === visit[0]),
    spread(features.reloads),
    spread(features.returns),
    Number(revisits),
  ];
}

/** A URL that could come next, with the user's requests for it in this visit. */
export interface Prospect {
  id: number;
  url: string;
  own: readonly Step[];
  next: ReturnType<typeof nextChance>;
}

/** Only one URL comes next, so what speaks for the others speaks against this one. */
function rivalSigns({ guess, single, paired }: Prospect['next'], all: readonly Prospect[]) {
  const chances = all.map(({ next }) => next.paired);
  const total = chances.reduce((sum, chance) => sum + chance, 0);
  const best = Math.max(...chances);
  return [
    ...[guess, single, paired].map((chance) => oddsOf(chance) / 3 + 1.3),
    paired,
    Math.min(2, total - paired),
    paired / (total + 0.05),
    best - paired,
  ];
}

export function evidenceFor(
  outlook: Outlook,
  { id, url, own, next }: Prospect,
  all: readonly Prospect[],
) {
  const { visit, habits, features, pace, timeliness } = outlook;
  const { blended, signs } = crowdSigns(outlook, id);
  const timely = timeliness.of(id);
  const rule = outlook.ruled.get(url) ?? 0;
  const analogy = outlook.analogies.get(url) ?? 0;
  const ownMove = outlook.ownMoves.get(url) ?? 0;
  const habit = habits.after.get(url) ?? NO_HABIT;
  // The best single estimate of the chance that it is asked for in time.
  const estimate = Math.max(Math.max(blended, rule, next.paired) * timely, habit.timely, analogy);
  const depth = (visit.length - 1) / (visit.length + 2);
  const evidence = [
    oddsOf(estimate) / 3,
    1,
    ...signs,
    ...rivalSigns(next, all),
    ...placeSigns(outlook, url),
    ...returnSigns(outlook, own),
    spread(rule),
    rule,
    // When it would come.
    timely,
    timeliness.next,
    timeliness.sort,
    pace.timely,
    pace.mean,
    pace.last,
    // How far this user follows the others.
    depth,
    Number(visit.length === 1),
    spread(blended) * depth,
    spread(blended) * features.usual,
    spread(blended) * habits.support,
    // What they did before.
    habit.next,
    habit.timely,
    habit.paired,
    habit.soon,
    habits.support,
    habits.pairSupport,
    analogy,
    spread(analogy),
    ownMove,
    spread(ownMove),
    url.startsWith(outlook.step.url) ? spread(ownMove) : 0,
    spread(next.paired) * pace.mean,
    spread(next.paired) * features.returns,
    outlook.revisits ? spread(next.paired) : 0,
  ];
  // Rounded as a trial stores it, so that a use adds exactly what was considered.
  return evidence.map(rounded);
}

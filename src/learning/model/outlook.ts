// Reads the model and the user's history once for each request.
import { analogiesOf, ownMovesOf } from './analogies.js';
import { folderKey, membersKey, moveKeys, parentOf } from './folders.js';
import { habitsOf } from './habits.js';
import type { History, Step } from './history.js';
import { pairKey, shapeKey, type RuleText } from './learn.js';
import { moved, type Move } from './moves.js';
import { follow } from './recipes.js';
import { findItem, freshness, type Item, type Row } from './row.js';
import { seriesOf } from './series.js';
import type { Table } from './table.js';
import type { Timing } from './timing.js';
import type { Values } from './values.js';
import { paceOf, visitFeaturesOf } from './visit-features.js';

/** How many earlier requests of the visit still have a say. */
export const EARLIER = 4;

/** Just after the request at `index` of a history, which is the last of `visit`. */
export interface Moment {
  table: Table;
  timing: Timing;
  history: History;
  index: number;
  visit: readonly Step[];
  values: Values | undefined;
  day: number;
}

/** What has followed only once is one user's word, and moves nobody else's prediction. */
export function backed(row: Row | undefined, id: number): Item | undefined {
  const item = findItem(row, id);
  return item && item.count > 1 ? item : undefined;
}

/** One vote is added against, so that a single sighting is not a certainty. */
export const shareOf = (row: Row | undefined, count: number | undefined, day: number): number =>
  row && count ? Math.min(1, count / (row.votes + 1 / freshness(row, day))) : 0;

/** The URLs that the learned rules make, each with the share of its best rule. */
function ruledBy({ table, values, day }: Moment, step: Step): Map<string, number> {
  const { shape } = step;
  const ruled = new Map<string, number>();
  const rules = table.get(shapeKey(step) ?? 0);
  for (const { text, count } of rules?.items ?? []) {
    const url = text && shape && follow((JSON.parse(text) as RuleText)[2], shape, values);
    if (url) ruled.set(url, Math.max(ruled.get(url) ?? 0, shareOf(rules, count, day)));
  }
  return ruled;
}

/** The URLs that the moves in a row lead to, each with its share. */
function movedBy({ table, day }: Moment, step: Step, key: number): Map<string, number> {
  const urls = new Map<string, number>();
  const row = step.method === 'GET' ? table.get(key) : undefined;
  for (const { id, count } of row?.items ?? []) {
    const text = count > 1 && table.get(id)?.text;
    const url = text && moved(step.url, JSON.parse(text) as Move);
    if (url) urls.set(url, (urls.get(url) ?? 0) + shareOf(row, count, day));
  }
  return urls;
}

/** The URLs in a folder that have passed the bar, each with its share of the requests there. */
function membersOf({ table, day }: Moment, folder: string): Map<string, number> {
  const members = new Map<string, number>();
  const row = table.get(membersKey(folder));
  for (const { id, count } of row?.items ?? []) {
    const url = count > 1 && table.get(id)?.text;
    if (!url) continue;
    const home = parentOf(url);
    if (home.endsWith(folder) || folder.endsWith(home)) members.set(url, shareOf(row, count, day));
  }
  return members;
}

export function outlookAt(moment: Moment) {
  const { table, timing, history, index, visit, day } = moment;
  const step = visit.at(-1) as Step;
  const row = table.get(step.id);
  const fresh = row ? freshness(row, day) : 0;
  const siblings = membersOf(moment, parentOf(step.url));
  return {
    table,
    day,
    visit,
    step,
    row,
    fresh,
    /** Whether the user has been here before in this visit. */
    revisits: visit.find(({ id }) => id === step.id) !== step,
    votes: fresh * (row?.votes ?? 0),
    /** The votes after which the user went on. */
    stayed: fresh * (row?.items.reduce((sum, { lead }) => sum + lead, 0) ?? 0),
    pair: table.get(pairKey(visit.at(-2), step)),
    /** The latest first. */
    earlier: visit
      .slice(-1 - EARLIER, -1)
      .map(({ id }) => table.get(id))
      .reverse(),
    folder: step.method === 'GET' ? table.get(folderKey(step.url)) : undefined,
    ruled: ruledBy(moment, step),
    moves: moveKeys(step.url).map((key) => movedBy(moment, step, key)),
    siblings,
    /** In alphabetical order, as a listing has them. */
    nextSibling: [...siblings.keys()].sort().find((url) => url > step.url),
    children: membersOf(moment, step.url.replace(/\/?$/, '/')),
    series: seriesOf(visit),
    ownMoves: ownMovesOf(visit),
    habits: habitsOf(history, index, timing.ttl),
    analogies: analogiesOf(visit, timing.ttl),
    features: visitFeaturesOf(table, visit),
    pace: paceOf(visit, timing.ttl),
    timeliness: timing.after(step),
  };
}

/** What is known just after one request. */
export type Outlook = ReturnType<typeof outlookAt>;

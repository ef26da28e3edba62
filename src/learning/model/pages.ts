// Which requests belong to one page: those that a client sends the moment another returns. They
// are worth starting early and following, where a person's next click is only worth a guess.
import { hashOf } from './hash.js';
import type { Step } from './history.js';
import { shapeKey, type RuleText } from './learn.js';
import { explain, follow, idOf, literally, type Recipe } from './recipes.js';
import { findItem, freshness } from './row.js';
import { shapeOf, type Shape } from './shape.js';
import type { Table, Vote } from './table.js';
import type { Values } from './values.js';

/** No person clicks this soon after a response. */
export const SAME_PAGE_MS = 500;
const MAX_STEPS = 12;
const KEEP_MS = 10_000;
const QUOTA = 3;
const LEAST_SHARE = 0.5;
const PAGES = hashOf('pages');

export interface PageStep extends Pick<Step, 'id' | 'url' | 'method' | 'at' | 'shape' | 'values'> {
  startedAt: number;
  /** The key of the row in which it got a vote. */
  row: number | undefined;
  /** The recipes that it has been credited with. */
  credited: number[];
}

export interface Successor {
  url: string;
  share: number;
}

export type Source = Pick<Step, 'method' | 'shape'>;

/** `seed` tells one kind of row from another. */
export const rowKeyOf = (source: Source, seed = PAGES): number | undefined =>
  source.shape && hashOf(String(shapeKey(source as Step)), seed);

export const pageStepOf = (
  { id, url, method, at, shape, values }: Step,
  startedAt: number,
): PageStep => ({
  ...{ id, url, method, at, shape, values },
  ...{ startedAt, row: undefined, credited: [] },
});

/** Counts the ways in which `to` could have been made from `from`. No item leads. */
export function credit(
  table: Table,
  from: PageStep,
  to: PageStep,
  vote: Vote,
  evenLiteral = false,
  onlyKnown = false,
): void {
  const { row, shape } = from;
  if (row === undefined || !shape || to.method !== 'GET' || to.id === from.id) return;
  const recipes = explain(from as PageStep & Step, to as PageStep & Step);
  const recurs = !to.shape?.slots.length || table.get(to.id)?.text !== undefined;
  if (evenLiteral || recurs) recipes.push(literally(to.url));
  for (const recipe of recipes) {
    const id = idOf(recipe);
    if (onlyKnown && findItem(table.get(row), id)?.text === undefined) continue;
    if (from.credited.includes(id) || from.credited.push(id) > 32) continue;
    table.credit(row, id, false, vote.day);
    table.vouch(row, id, vote, () =>
      JSON.stringify([from.method, shape.path, recipe] satisfies RuleText),
    );
  }
}

/** Counts a step among the user's latest, and returns those that still matter. */
export function learnPage(
  table: Table,
  latest: readonly PageStep[],
  step: PageStep,
  vote: Vote,
): PageStep[] {
  const key = rowKeyOf(step);
  if (key !== undefined && table.vote(key, vote, QUOTA)) step.row = key;
  const steps = latest.filter(({ at }) => at > step.at - KEEP_MS).slice(1 - MAX_STEPS);
  // Jobs can overtake each other, so what followed may be here already.
  for (const other of steps) {
    const [from, to] = other.startedAt <= step.startedAt ? [other, step] : [step, other];
    // A slow network or a busy server delays a page's requests too. So one that came late still
    // counts, once enough users have shown that it needs no click.
    const isLate = to.startedAt - from.at > SAME_PAGE_MS;
    credit(table, from, to, vote, false, isLate);
  }
  return [...steps, step];
}

/** The recipes in a row that have passed the bar of users, and come true at least this often. */
export function recipesIn(table: Table, key: number | undefined, day: number, least = LEAST_SHARE) {
  const row = key === undefined ? undefined : table.get(key);
  return (row?.items ?? []).flatMap(({ text, count }) => {
    const fresh = row ? freshness(row, day) : 0;
    const share = row ? Math.min(1, count / (row.votes + 1 / fresh)) : 0;
    if (!text || share < least) return [];
    return { recipe: (JSON.parse(text) as RuleText)[2], share, count: count * fresh };
  });
}

export const readsResponse = ([, slots]: Recipe): boolean =>
  slots.some(([, [kind]]) => kind === 'body');

/** The URLs that those recipes make, the likeliest first. Without `values`: those that need no response. */
export function successors(
  recipes: ReturnType<typeof recipesIn>,
  shape: Shape,
  values: Values | undefined,
): Successor[] {
  const found = new Map<string, number>();
  for (const { recipe, share } of recipes) {
    const url = follow(recipe, shape, values);
    if (url !== undefined) found.set(url, Math.max(share, found.get(url) ?? 0));
  }
  return Array.from(found, ([url, share]) => ({ url, share })).sort((a, b) => b.share - a.share);
}

/** As `shapeOf`, for a request that no user has made: it learns nothing. */
export function peekShape(table: Table, url: string, route: string | undefined): Shape | undefined {
  const never = () => false;
  const reader = { get: (key: number) => table.get(key), vote: never, admits: never, vouch: never };
  return shapeOf(reader as unknown as Table, url, route, { voter: 0, day: 0, sparse: false });
}

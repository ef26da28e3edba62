// Counts one request into the model.
import { hashOf, pairOf } from './hash.js';
import { MAX_STEPS, visitStart, type History, type Step } from './history.js';
import { explain, hashValues, idOf, literally, type Recipe } from './recipes.js';
import { findItem } from './row.js';
import { shapeOf } from './shape.js';
import type { Vote, Table } from './table.js';
import type { Values } from './values.js';

/** An entry waits until it is used, so a URL counts as following each of this many requests. */
export const URL_REACH = 4;
const RULE_REACH = 3;
/** One user repeats a route with other values, and each time says something new. */
const SHAPE_QUOTA = 3;
const SHAPES = hashOf('shapes');

export interface Observation {
  url: string;
  /** In milliseconds. */
  at: number;
  method?: string | undefined;
  /** The pattern that answered, if known. */
  route?: string | undefined;
  values?: Values | undefined;
}

/** What is stored of a rule that has passed the bar. */
export type RuleText = [method: string, trigger: string, recipe: Recipe];

export const shapeKey = ({ method, shape }: Step): number | undefined =>
  shape && hashOf(method + shape.path, SHAPES);

/** The start of a visit is a context too. */
export const pairKey = (before: Step | undefined, step: Step): number =>
  pairOf(before?.id ?? 0, step.id);

function creditRules(table: Table, from: Step, to: Step, vote: Vote): void {
  const { asShape: key, shape } = from;
  if (key === undefined || !shape) return;
  const recipes = explain(from, to);
  // Where the trigger has no values, its URL's own row says the same.
  const general = shape.slots.length > 0 || from.method !== 'GET';
  if (general && table.get(to.id)?.text !== undefined) recipes.push(literally(to.url));
  if (recipes.length === 0) return;

  const row = table.get(key);
  const ids = recipes.map(idOf);
  const counts = ids.map((id) => findItem(row, id)?.count ?? 0);
  const best = counts.indexOf(Math.max(...counts));
  for (const [index, id] of ids.entries()) {
    table.credit(key, id, index === best, vote.day);
    const item = findItem(row, id);
    if (item?.text !== undefined) continue;
    table.vouch(key, id, vote, () => JSON.stringify([from.method, shape.path, recipes[index]]));
  }
}

function link(table: Table, from: Step, to: Step, distance: number, vote: Vote): void {
  if (to.method !== 'GET' || (from.asUrl ?? from.asPair ?? from.asShape) === undefined) return;
  if (!vote.sparse || table.get(to.id)) {
    if (from.asUrl !== undefined) table.credit(from.asUrl, to.id, distance === 1, vote.day);
    if (from.asPair !== undefined) table.credit(from.asPair, to.id, distance === 1, vote.day);
  }
  if (distance <= RULE_REACH) creditRules(table, from, to, vote);
}

/** Adds the request to the history, in order of time, and returns its position there. */
export function learnFrom(
  table: Table,
  { steps }: History,
  { url, at, method = 'GET', route, values }: Observation,
  vote: Vote,
): number {
  const id = hashOf(method === 'GET' ? url : `${method} ${url}`);
  const known = table.get(id) !== undefined;
  const admitted = known || table.admits(id, vote);
  const step: Step = {
    url,
    method,
    id,
    at,
    asUrl: admitted && table.vote(id, vote, 1) ? id : undefined,
    asPair: undefined,
    asShape: undefined,
    shape: shapeOf(table, url, route, vote),
    values: values && hashValues(values),
  };
  if (admitted && method === 'GET') table.vouch(id, undefined, vote, () => url);

  if (steps.length >= MAX_STEPS) steps.shift();
  let index = steps.length;
  while (index > 0 && (steps[index - 1] as Step).at > at) index--;
  if (index === steps.length) steps.push(step);
  else steps.splice(index, 0, step);
  const start = visitStart(steps, index);

  // A URL that is seen only once would fill the model with pairs that never recur. Only
  // predictions read pairs.
  const pair = pairKey(index > start ? steps[index - 1] : undefined, step);
  if (known && !vote.sparse && table.vote(pair, vote, 1)) step.asPair = pair;
  const shape = shapeKey(step);
  if (shape !== undefined && table.vote(shape, vote, SHAPE_QUOTA)) step.asShape = shape;

  for (let back = index - 1; back >= Math.max(start, index - URL_REACH); back--) {
    const from = steps[back] as Step;
    link(table, from, step, index - back, vote);
    // Those before have counted this URL already.
    if (from.id === id) break;
  }
  // Jobs can overtake each other, so what followed may be here already.
  const later = steps.slice(index + 1, index + 1 + URL_REACH);
  for (const [ahead, to] of later.entries()) {
    const first = later.findIndex((other) => other.id === to.id) === ahead;
    if (first && visitStart(steps, index + 1 + ahead) === start) {
      link(table, step, to, ahead + 1, vote);
    }
  }

  const old = steps[steps.length - 2 - RULE_REACH];
  if (old) old.shape = old.values = undefined;
  return index;
}

// Gathers the URLs that could come next, and what speaks for each.
import { hashOf } from './hash.js';
import { visitStart, type Step } from './history.js';
import { pairKey, shapeKey, type RuleText } from './learn.js';
import { follow } from './recipes.js';
import { findItem, freshness, type Row } from './row.js';
import type { Table } from './table.js';
import type { Values } from './values.js';

/** The length of a candidate's evidence. The stored sums depend on it and on its order. */
export const SIGNS = 14;
const MAX_CANDIDATES = 16;
/** How many earlier requests of the visit still have a say. */
const EARLIER = 4;
/** The pair of last URLs outweighs the last URL alone once it has more votes than this. */
const BACK_OFF = 3;

export interface Candidate {
  id: number;
  url: string;
  /** The user has asked for it in this visit. */
  seen: boolean;
  /** The first is the best single estimate of its chance. */
  evidence: number[];
}

/** One vote is added against, so that a single sighting is not a certainty. */
const shareOf = (row: Row | undefined, count: number | undefined, day: number) =>
  row && count ? Math.min(1, count / (row.votes + 1 / freshness(row, day))) : 0;

/** The share of the user's own earlier requests for this URL that each URL came straight after. */
function habitsOf(steps: readonly Step[], index: number): Map<number, number> {
  const habits = new Map<number, number>();
  let total = 1;
  let weight = 1;
  for (let at = index - 1; at >= 0; at--) {
    if (steps[at]?.id !== steps[index]?.id) continue;
    const next = steps[at + 1] as Step;
    if (visitStart(steps, at + 1) <= at) habits.set(next.id, (habits.get(next.id) ?? 0) + weight);
    total += weight;
    weight *= 0.8;
  }
  for (const [id, sum] of habits) habits.set(id, sum / total);
  return habits;
}

export function candidatesFor(
  table: Table,
  steps: readonly Step[],
  index: number,
  values: Values | undefined,
  day: number,
  allowed: (url: string) => boolean,
): Candidate[] {
  const step = steps[index] as Step;
  const visit = steps.slice(visitStart(steps, index), index);
  const row = table.get(step.id);
  const pair = table.get(pairKey(visit.at(-1), step));
  const earlier = visit.slice(-EARLIER).map(({ id }) => table.get(id));
  const habits = habitsOf(steps, index);

  // A URL gets here in three ways: it passed the bar, it is the user's own, or a rule made it.
  const urls = new Map<number, string>();
  for (const source of [row, pair, ...earlier]) {
    for (const { id } of source?.items ?? []) {
      const text = urls.has(id) ? undefined : table.get(id)?.text;
      if (text) urls.set(id, text);
    }
  }
  for (const own of steps) {
    if (own.method === 'GET' && (habits.has(own.id) || visit.includes(own)))
      urls.set(own.id, own.url);
  }
  const ruled = new Map<number, number>();
  const rules = table.get(shapeKey(step) ?? 0);
  for (const { text, count } of rules?.items ?? []) {
    const url = text && step.shape && follow((JSON.parse(text) as RuleText)[2], step.shape, values);
    if (!url) continue;
    const id = hashOf(url);
    urls.set(id, url);
    ruled.set(id, Math.max(ruled.get(id) ?? 0, shareOf(rules, count, day)));
  }
  // A client that asks for the same URL again is polling, and wants what is new by then.
  for (const { id } of steps.slice(index + (process.env.SELF ? 1 : 0))) urls.delete(id);

  const votes = row ? row.votes * freshness(row, day) : 0;
  const pairVotes = pair ? Math.max(0, pair.votes * freshness(pair, day) - 1) : 0;
  const trust = pairVotes / (pairVotes + BACK_OFF);
  const depth = visit.length / (visit.length + 3);
  const returning = visit.some(({ id }) => id === step.id);
  const candidates = Array.from(urls, ([id, url]): Candidate => {
    const item = findItem(row, id);
    const later = shareOf(row, item?.count, day);
    const paired = pair ? (findItem(pair, id)?.count ?? 0) / Math.max(1, pair.votes - 1) : 0;
    const blended = trust * Math.min(1, paired) + (1 - trust) * later;
    const before = earlier.map((one) => shareOf(one, findItem(one, id)?.count, day));
    const rule = ruled.get(id) ?? 0;
    const habit = habits.get(id) ?? 0;
    const last = visit.findLastIndex((own) => own.id === id);
    const times = visit.filter((own) => own.id === id).length;
    const evidence = [
      Math.max(blended, rule, habit),
      blended,
      later,
      shareOf(row, item?.lead, day),
      rule,
      habit,
      before.reduce((sum, share) => sum + share, 0) / EARLIER,
      blended / Math.sqrt(votes + 1),
      blended * depth,
      returning ? blended : 0,
      last < 0 ? 0 : 0.25 / (visit.length - last),
      times > 1 ? 0.5 - 0.5 / times : 0,
      depth / 4,
      0.25,
    ];
    return { id, url, seen: last >= 0, evidence };
  });
  const promise = ({ evidence }: Candidate) =>
    (evidence[0] ?? 0) + (evidence[6] ?? 0) + (evidence[10] ?? 0) + (evidence[11] ?? 0);
  const best: Candidate[] = [];
  for (const one of candidates.sort((a, b) => promise(b) - promise(a))) {
    if (best.length < MAX_CANDIDATES && allowed(one.url)) best.push(one);
  }
  return best;
}

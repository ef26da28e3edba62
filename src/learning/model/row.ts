// A row counts what followed one context. Rows hold only sums and small sets, so those of two
// processes merge by addition.

/** Distinct users who must have asked for something before its text is kept, or used for others. */
export const BAR = 3;
/** A row remembers who cast its last votes, so that nobody holds more than a quota of them. */
const RECENT = 12;
const MAX_ITEMS = 24;
/** Past this many votes, older ones fade: a change of behaviour shows after about as many. */
const MEMORY = 100;
const MEMORY_OF_SUMS = 20_000;
const HALF_LIFE_DAYS = 7;

/** Something whose text is private until `BAR` users have vouched for it. */
export interface Vouched {
  users?: number[] | undefined;
  text?: string | undefined;
}

export interface Item extends Vouched {
  id: number;
  /** Votes after which it came. */
  count: number;
  /** Of those: for a URL, how often it came at once; for a rule, how often it was the best. */
  lead: number;
}

export interface Row extends Vouched {
  votes: number;
  day: number;
  recent: number[];
  items: Item[];
  sums?: number[] | undefined;
}

export const dayOf = (at: number): number => Math.floor(at / 86_400_000);

export const emptyRow = (day: number): Row => ({
  votes: 0,
  day,
  recent: [],
  items: [],
  users: undefined,
  text: undefined,
  sums: undefined,
});

/** What one of the row's counts is worth on that day. */
export const freshness = (row: Row, day: number): number =>
  day > row.day ? 0.5 ** ((day - row.day) / HALF_LIFE_DAYS) : 1;

function fade(row: Row, factor: number): void {
  row.votes *= factor;
  for (const item of row.items) {
    item.count *= factor;
    item.lead *= factor;
  }
  row.items = row.items.filter(({ count }) => count > 0.1);
  row.sums &&= row.sums.map((sum) => sum * factor);
}

export function age(row: Row, day: number): void {
  if (day <= row.day) return;
  fade(row, freshness(row, day));
  row.day = day;
  row.recent = [];
}

export function addVotes(row: Row, votes: number, voters: readonly number[]): void {
  const memory = row.sums ? MEMORY_OF_SUMS : MEMORY;
  if (row.votes > memory) fade(row, (0.8 * memory) / row.votes);
  row.votes += votes;
  // Most rows never get a second vote or item, and `push` would make room for 17.
  if (row.recent.length === 0) row.recent = voters.slice();
  else for (const voter of voters) if (row.recent.push(voter) > RECENT) row.recent.shift();
}

/** True once the bar is passed. */
export function vouch(subject: Vouched, voter: number): boolean {
  if (subject.text !== undefined) return true;
  if (!subject.users) subject.users = [voter];
  else if (subject.users.length < BAR && !subject.users.includes(voter)) subject.users.push(voter);
  return subject.users.length >= BAR;
}

export function findItem(row: Row | undefined, id: number): Item | undefined {
  if (row) for (const item of row.items) if (item.id === id) return item;
  return undefined;
}

/** In a full row, a new item takes the place of the oldest among the weakest. */
export function itemOf(row: Row, id: number): Item {
  const known = findItem(row, id);
  if (known) return known;
  const { items } = row;
  if (items.length >= MAX_ITEMS) {
    let weakest = items[0] as Item;
    for (const item of items) if (item.count < weakest.count) weakest = item;
    for (let at = items.indexOf(weakest) + 1; at < items.length; at++) {
      items[at - 1] = items[at] as Item;
    }
    items.pop();
  }
  const item = { id, count: 0, lead: 0, users: undefined, text: undefined };
  if (items.length === 0) row.items = [item];
  else items.push(item);
  return item;
}

export function addSums(row: Row, amounts: readonly number[]): void {
  const sums = (row.sums ??= amounts.map(() => 0));
  for (let at = 0; at < amounts.length; at++) sums[at] = (sums[at] ?? 0) + (amounts[at] ?? 0);
}

function mergeVouched(into: Vouched, from: Vouched): void {
  for (const voter of from.users ?? []) vouch(into, voter);
  into.text ??= from.text;
}

/** Adds `from` to `into`, and leaves `from` as it is. */
export function mergeRow(into: Row, from: Row): void {
  age(into, from.day);
  if (from.sums) addSums(into, from.sums);
  mergeVouched(into, from);
  for (const item of from.items) {
    const sum = itemOf(into, item.id);
    sum.count += item.count;
    sum.lead += item.lead;
    mergeVouched(sum, item);
  }
  addVotes(into, from.votes, from.recent);
}

import { addSums, addVotes, age, emptyRow, freshness, itemOf, mergeRow, vouch } from './row.js';
import type { Row, Vouched } from './row.js';

export const SHARDS = 128;
/** In each shard: 40,960 rows in all. */
const MAX_ROWS = 320;
/** Characters of URLs and rules in each shard: 8 MiB in all. */
const MAX_TEXT = 64 * 1024;
/** A row with less than this left of its votes is forgotten. */
const FORGOTTEN = 0.1;
const PLENTY = 75;

/** A key's low bits choose the shard. The next 32 name the row, and are quick to look up. */
const slotOf = (key: number) => (key / SHARDS) | 0;

export type Shard = Map<number, Row>;

/** Who is counted, and when. */
export interface Vote {
  voter: number;
  day: number;
  /** A row with plenty of votes takes only one in eight. */
  sparse: boolean;
}

function textIn(row: Row): number {
  let size = row.text?.length ?? 0;
  for (const { text } of row.items) size += text?.length ?? 0;
  return size;
}

/** Keeps the `room` rows with the most votes left, and the newest among equals. */
function prune(shard: Shard, day: number, room: number): void {
  const worth = new Float64Array(shard.size);
  let at = 0;
  for (const row of shard.values()) worth[at++] = row.votes * freshness(row, day);
  const sorted = worth.slice().sort();
  const excess = shard.size - room;
  const least = sorted[excess - 1] ?? -1;
  let ties = excess - sorted.indexOf(least);
  at = 0;
  shard.forEach((row, key) => {
    const votes = worth[at++] ?? 0;
    const faded = votes < FORGOTTEN && row.day < day;
    if (votes < least || (votes === least && ties-- > 0) || faded) shard.delete(key);
  });
}

function pruneText(shard: Shard, day: number): void {
  let size = 0;
  for (const row of shard.values()) size += textIn(row);
  if (size <= MAX_TEXT) return;
  prune(shard, day, Math.floor(shard.size * 0.75));
  pruneText(shard, day);
}

/** Adds `changes` to `shard`, within the caps. */
export function mergeShard(shard: Shard, changes: Shard, day: number): Shard {
  for (const [key, change] of changes) {
    const row = shard.get(key) ?? emptyRow(change.day);
    mergeRow(row, change);
    shard.set(key, row);
  }
  prune(shard, day, MAX_ROWS);
  pruneText(shard, day);
  return shard;
}

/** The whole model: rows by the hash of their context. It is pruned and shared a shard at a time. */
export class Table {
  readonly shards: Shard[] = Array.from({ length: SHARDS }, () => new Map<number, Row>());
  /** If set, it gets every change too: what other processes have yet to hear. */
  journal: Table | undefined;
  #seed = 1;
  /** Keys that were turned away once. It exists from the time that the table is first full. */
  #knocked: Int32Array | undefined;

  get(key: number): Row | undefined {
    return this.#shardOf(key).get(slotOf(key));
  }

  /** A full table, when sparse, gives a row only to what comes a second time. */
  admits(key: number, { sparse }: Vote): boolean {
    const knocked = this.#knocked;
    if (!sparse || !knocked) return true;
    const place = key & (knocked.length - 1);
    const mark = (key / knocked.length) | 0;
    if (knocked[place] === mark) return true;
    knocked[place] = mark;
    return false;
  }

  /** Counts an occurrence of a context, unless the voter has `quota` of its recent votes. */
  vote(key: number, vote: Vote, quota: number): boolean {
    const row = this.#open(key, vote.day);
    if (vote.sparse && row.votes > PLENTY && !this.#drawn()) return false;
    let held = 0;
    for (const voter of row.recent) if (voter === vote.voter) held += 1;
    if (held >= quota) return false;
    addVotes(row, 1, [vote.voter]);
    this.journal?.vote(key, vote, Infinity);
    return true;
  }

  /** Counts `id` as having followed an occurrence that got a vote. */
  credit(key: number, id: number, leads: boolean, day: number): void {
    const item = itemOf(this.#open(key, day), id);
    item.count += 1;
    if (leads) item.lead += 1;
    this.journal?.credit(key, id, leads, day);
  }

  add(key: number, amounts: readonly number[], day: number): void {
    addSums(this.#open(key, day), amounts);
    this.journal?.add(key, amounts, day);
  }

  /** Vouches for a row, or for its item `id`. True if it has passed the bar, and has its text. */
  vouch(key: number, id: number | undefined, { voter, day }: Vote, text: () => string): boolean {
    const subject = this.#subject(key, id, day);
    if (subject.text !== undefined) return true;
    const passed = vouch(subject, voter);
    const copy = this.journal && this.journal.#subject(key, id, day);
    if (copy) vouch(copy, voter);
    if (!passed) return false;
    // A slice of a string would keep all of it alive, such as a chunk of a log.
    subject.text = Buffer.from(text()).toString();
    if (copy) copy.text = subject.text;
    if (subject.text !== '') pruneText(this.#shardOf(key), day);
    return true;
  }

  #drawn(): boolean {
    this.#seed = (Math.imul(this.#seed, 1664525) + 1013904223) | 0;
    return this.#seed >>> 29 === 0;
  }

  #subject(key: number, id: number | undefined, day: number): Vouched {
    const row = this.#open(key, day);
    return id === undefined ? row : itemOf(row, id);
  }

  #shardOf(key: number): Shard {
    return this.shards[key & (SHARDS - 1)] as Shard;
  }

  #open(key: number, day: number): Row {
    const shard = this.#shardOf(key);
    let row = shard.get(slotOf(key));
    if (row) age(row, day);
    else {
      if (shard.size >= MAX_ROWS) {
        prune(shard, day, MAX_ROWS * 0.75);
        this.#knocked ??= new Int32Array(2 ** 17);
      }
      shard.set(slotOf(key), (row = emptyRow(day)));
    }
    return row;
  }
}

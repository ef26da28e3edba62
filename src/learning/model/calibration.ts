// Turns evidence into log-odds, by logistic regression on what became of earlier candidates. Each
// candidate adds one Newton step's worth to two sums, taken at the odds that it was given. Its use
// adds to one of them later, so no moment is needed at which it has failed, and the sums of several
// processes add up.
import { hashOf } from './hash.js';
import type { Row } from './row.js';
import { PRIOR, SIGNS } from './signs.js';
import type { Vote, Table } from './table.js';

/** How firmly the prior weights are held. */
const RIDGE = 0.7;
/** Near a chance of 0 or 1 the curve is flat, and a surprise would throw the weights too far. */
const LEAST_SLOPE = 0.02;
/**
 * A young regression takes short steps and keeps near its prior. Its first candidates are still
 * waiting and look like failures, and they come from so few users that one could sway it.
 */
const YOUNG = { votes: 60, ridge: 20, slope: 0.23 };
const QUOTA = 6;
/** The weights are solved again after this many uses, or at once when the row was replaced. */
const STALE_AFTER = 500;

/** The sums are the lower half of a symmetric matrix, by rows, and then a vector. */
const rowAt = (i: number) => (i * (i + 1)) / 2;
const VECTOR = rowAt(SIGNS);
/** Reused, since the table only reads what it is given to add. */
const scratch = new Array<number>(VECTOR + SIGNS).fill(0);
const noSums = () => scratch.fill(0);

export const chanceAt = (odds: number): number => 1 / (1 + Math.exp(-odds));

export function dot(weights: ArrayLike<number>, evidence: readonly number[]): number {
  let sum = 0;
  for (let i = 0; i < weights.length; i++) sum += (weights[i] ?? 0) * (evidence[i] ?? 0);
  return sum;
}

/** From 1 with no votes, down to 0. */
const youthOf = (row: Row | undefined) => Math.exp(-(row?.votes ?? 0) / YOUNG.votes);

/** By Cholesky's method. */
function solve(row: Row | undefined): Float64Array {
  const sums = row?.sums ?? [];
  const ridge = RIDGE + YOUNG.ridge * youthOf(row);
  const lower = new Float64Array(VECTOR);
  const cell = (i: number, j: number) => lower[rowAt(i) + j] ?? 0;
  const weights = new Float64Array(SIGNS);
  for (let i = 0; i < SIGNS; i++) {
    let rest = (sums[VECTOR + i] ?? 0) + ridge * (PRIOR[i] ?? 0);
    for (let j = 0; j <= i; j++) {
      const [a, b] = [rowAt(i), rowAt(j)];
      let sum = sums[a + j] ?? 0;
      for (let k = 0; k < j; k++) sum -= (lower[a + k] ?? 0) * (lower[b + k] ?? 0);
      lower[a + j] = i === j ? Math.sqrt(Math.max(0, sum) + ridge) : sum / cell(j, j);
      if (j < i) rest -= cell(i, j) * (weights[j] ?? 0);
    }
    weights[i] = rest / cell(i, i);
  }
  for (let i = SIGNS - 1; i >= 0; i--) {
    let rest = weights[i] ?? 0;
    for (let j = i + 1; j < SIGNS; j++) rest -= cell(j, i) * (weights[j] ?? 0);
    weights[i] = rest / cell(i, i);
  }
  return weights;
}

/** The shared weights for one kind of candidate and one `ttl`. */
export class Calibration {
  readonly #key: number;
  #solved: { row: unknown; uses: number; weights: Float64Array } | undefined;

  constructor(
    private readonly table: Table,
    kind: string,
    ttl: number,
  ) {
    this.#key = hashOf(`odds ${SIGNS} ${kind} ${ttl}`);
  }

  oddsOf(evidence: readonly number[]): number {
    const row = this.table.get(this.#key);
    // While there are few votes, each one matters.
    const stale = Math.min(STALE_AFTER, row?.votes ?? Infinity);
    if (!this.#solved || this.#solved.row !== row || this.#solved.uses++ > stale) {
      this.#solved = { row, uses: 0, weights: solve(row) };
    }
    return dot(this.#solved.weights, evidence);
  }

  /** False if this user has had their say for now; their uses must then not be counted either. */
  considered(all: readonly { evidence: readonly number[]; odds: number }[], vote: Vote): boolean {
    if (all.length === 0 || !this.table.vote(this.#key, vote, QUOTA)) return false;
    const sums = noSums();
    const leastSlope = LEAST_SLOPE + YOUNG.slope * youthOf(this.table.get(this.#key));
    for (const { evidence, odds } of all) {
      const chance = chanceAt(odds);
      const slope = Math.max(leastSlope, chance * (1 - chance));
      const present: number[] = [];
      for (let i = 0; i < SIGNS; i++) {
        const sign = evidence[i] ?? 0;
        if (sign === 0) continue;
        present.push(i);
        const start = rowAt(i);
        for (const j of present) {
          sums[start + j] = (sums[start + j] ?? 0) + slope * sign * (evidence[j] ?? 0);
        }
        sums[VECTOR + i] = (sums[VECTOR + i] ?? 0) + sign * (slope * odds - chance);
      }
    }
    this.table.add(this.#key, sums, vote.day);
    return true;
  }

  used(evidence: readonly number[], worth: number, day: number): void {
    const sums = noSums();
    for (const [i, sign] of evidence.entries()) sums[VECTOR + i] = worth * sign;
    this.table.add(this.#key, sums, day);
  }
}

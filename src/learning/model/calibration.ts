// Turns evidence into a chance, by ridge regression on what became of earlier candidates. Its sums
// need no moment at which a candidate has failed: XᵀX grows when one is considered and Xᵀy when it
// is asked for. So they are exact in any order, and add up across processes.
import { SIGNS } from './evidence.js';
import { hashOf } from './hash.js';
import type { Vote, Table } from './table.js';

/** With no data, the chance is the best single estimate. This is how firmly that is held. */
const RIDGE = 5;
const WIDTH = SIGNS + 1;
const QUOTA = 6;
/** The weights are solved again after this many uses, or at once when the row was replaced. */
const STALE_AFTER = 50;

/** Gauss-Jordan. The matrix is positive definite, so it needs no pivoting. */
function solve(sums: readonly number[] | undefined): number[] {
  const rows = Array.from({ length: SIGNS }, (_, i) =>
    Array.from({ length: WIDTH }, (_, j) => {
      const prior = i === j || (i === 0 && j === SIGNS) ? RIDGE : 0;
      return (sums?.[i * WIDTH + j] ?? 0) + prior;
    }),
  );
  for (const [i, pivot] of rows.entries()) {
    for (const row of rows) {
      if (row === pivot) continue;
      const factor = (row[i] ?? 0) / (pivot[i] ?? 1);
      for (let j = i; j < WIDTH; j++) row[j] = (row[j] ?? 0) - factor * (pivot[j] ?? 0);
    }
  }
  return rows.map((row, i) => (row[SIGNS] ?? 0) / (row[i] ?? 1));
}

const noSums = () => new Array<number>(SIGNS * WIDTH).fill(0);

/** The weights for one kind of candidate. */
export class Calibration {
  readonly #key: number;
  #weights: number[] = [];
  #solved: { row: unknown; uses: number } | undefined;

  constructor(
    private readonly table: Table,
    kind: string,
  ) {
    this.#key = hashOf(`calibration ${kind}`);
  }

  chanceOf(evidence: readonly number[]): number {
    const row = this.table.get(this.#key);
    if (!this.#solved || this.#solved.row !== row || this.#solved.uses++ > STALE_AFTER) {
      this.#weights = solve(row?.sums);
      this.#solved = { row, uses: 0 };
    }
    const sum = this.#weights.reduce((total, weight, i) => total + weight * (evidence[i] ?? 0), 0);
    return Math.max(0, Math.min(1, sum));
  }

  /** False if this user has had their say for now; their uses must then not be counted either. */
  considered(all: readonly (readonly number[])[], vote: Vote): boolean {
    if (all.length === 0 || !this.table.vote(this.#key, vote, QUOTA)) return false;
    const sums = noSums();
    for (const evidence of all) {
      for (let i = 0; i < SIGNS; i++) {
        const sign = evidence[i] ?? 0;
        for (let j = 0; sign !== 0 && j < SIGNS; j++) {
          sums[i * WIDTH + j] = (sums[i * WIDTH + j] ?? 0) + sign * (evidence[j] ?? 0);
        }
      }
    }
    this.table.add(this.#key, sums, vote.day);
    return true;
  }

  used(evidence: readonly number[], day: number): void {
    const sums = noSums();
    for (const [i, sign] of evidence.entries()) sums[i * WIDTH + SIGNS] = sign;
    this.table.add(this.#key, sums, day);
  }
}

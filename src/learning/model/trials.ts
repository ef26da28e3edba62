// Gives candidates their chances, and learns from what becomes of them: for everyone within a
// quota, and for the user themselves without one.
import { Calibration, chanceAt, dot } from './calibration.js';
import type { Candidate } from './candidates.js';
import { KINDS, type History, type Kind, type Step, type Trial } from './history.js';
import { pack, unpack } from './signs.js';
import type { Table, Vote } from './table.js';

const MAX_TRIALS = 36;
/** Of one request's candidates, the likeliest is tried, and a few more if they stand a chance. */
const MAX_OPENED = 6;
const LEAST_CHANCE = 0.01;
/**
 * A use is multiplied by this for each request that came between. What is wanted only later can
 * be predicted then, on better evidence and with a whole `ttl` before it.
 */
const PATIENCE = 0.1;
/** A request that comes this shortly before the use leaves no time for that, and takes off less. */
const HURRY_MS = 1000;
const HURRIED_PATIENCE = 0.8;
const MAX_PASSED = 6;
/** How far one outcome moves the user's own weights. */
const OWN_RATE = 0.03;
/** How long the shared weights stand still after a worker of the first release has shown itself. */
const MIXED_MS = 10 * 60_000;

export interface Weighed extends Candidate {
  /** By the shared weights alone. */
  odds: number;
  chance: number;
}

function worthOf({ at, passed }: Trial, use: Step, steps: readonly Step[]): number {
  const early = steps.filter((step) => step.at > at && step.at <= use.at - HURRY_MS).length;
  return PATIENCE ** early * HURRIED_PATIENCE ** Math.max(0, passed - early);
}

export class Trials {
  readonly #calibrations: Record<Kind, Calibration>;
  #mixedUntil = -Infinity;

  constructor(
    table: Table,
    private readonly ttl: number,
  ) {
    const of = (kind: Kind) => new Calibration(table, kind, ttl);
    this.#calibrations = { same: of('same'), seen: of('seen'), new: of('new') };
  }

  /** Returns the candidates with their chances, the likeliest first. */
  open(history: History, candidates: Candidate[], vote: Vote, at: number): Weighed[] {
    const weighed = candidates
      .map(({ id, url, kind, evidence }): Weighed => {
        const odds = this.#calibrations[kind].oddsOf(evidence);
        const chance = chanceAt(odds + dot(history.weights?.[kind] ?? [], evidence));
        return { id, url, kind, evidence, odds, chance };
      })
      .sort((a, b) => b.chance - a.chance);
    const tried = weighed.filter(
      ({ chance }, rank) => rank === 0 || (rank < MAX_OPENED && chance >= LEAST_CHANCE),
    );
    const trials = (history.trials ??= []);
    for (const kind of KINDS) {
      const some = tried.filter((one) => one.kind === kind);
      const shared = at >= this.#mixedUntil && this.#calibrations[kind].considered(some, vote);
      for (const { id, evidence } of some) {
        trials.push({ id, at, kind, evidence: pack(evidence), passed: 0, shared });
      }
    }
    trials.splice(0, trials.length - MAX_TRIALS);
    return weighed;
  }

  /** Ends the trials that the request at `index` decides. */
  settle(history: History, index: number, day: number): void {
    const { steps, settledAt = -Infinity } = history;
    const step = steps[index] as Step;
    // A worker of the first release knows no trials. The uses that it sees last in a visit are
    // lost, and learning beside it would make every chance too low.
    const missed = steps.slice(0, index).filter(({ at }) => at > settledAt);
    this.#mixedUntil = Math.max(this.#mixedUntil, (missed.at(-1)?.at ?? -Infinity) + MIXED_MS);
    for (const one of [...missed, step]) {
      history.trials &&= history.trials.filter((trial) => this.#survives(history, trial, one, day));
    }
    history.settledAt = Math.max(settledAt, step.at);
  }

  #survives(history: History, trial: Trial, step: Step, day: number): boolean {
    // Jobs can overtake each other, and an earlier request says nothing about a later trial.
    if (step.at < trial.at) return true;
    // A write drops the user's entries.
    const alive = step.method === 'GET' && step.at - trial.at <= this.ttl;
    const used = alive && step.id === trial.id;
    if (alive && !used && ++trial.passed < MAX_PASSED) return true;

    const worth = used ? worthOf(trial, step, history.steps) : 0;
    const evidence = unpack(trial.evidence);
    const calibration = this.#calibrations[trial.kind];
    if (used && trial.shared) calibration.used(evidence, worth, day);
    const own = ((history.weights ??= {})[trial.kind] ??= []);
    const error = worth - chanceAt(calibration.oddsOf(evidence) + dot(own, evidence));
    for (let i = 0; i < evidence.length; i++) {
      own[i] = Math.round(((own[i] ?? 0) + OWN_RATE * error * (evidence[i] ?? 0)) * 1e3) / 1e3;
    }
    return false;
  }
}

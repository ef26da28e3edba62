import { LRUCache } from 'lru-cache';
import { METHODS } from '../../rules/types.js';
import { isLearnable } from '../watched.js';
import { candidatesAfter } from './candidates.js';
import { exportRules, type LearnedRule } from './export.js';
import { countFolders } from './folders.js';
import { keepOldest } from './habits.js';
import { voterOf } from './hash.js';
import { emptyHistory, VISIT_MS, visitStart, type History } from './history.js';
import { learnFrom, type Observation } from './learn.js';
import { addOffer, isWaiting, settleOffers } from './offers.js';
import { countRepeat } from './polls.js';
import { dayOf } from './row.js';
import { Table, type Vote } from './table.js';
import { Timing } from './timing.js';
import { Trials } from './trials.js';
import { modelUrl } from './virtual-url.js';

const MAX_USERS = 10_000;
const MAX_PREDICTIONS = 5;
const THRESHOLD = 0.1;
/** A rule fires for every user at any pace, so it must do better. */
const RULE_THRESHOLD = 0.15;
/** The commonest URLs, which have only one spelling. */
const CANONICAL = /^[^%?]*(\?\w+=[\w.-]*)?$/;

export interface PredictorOptions {
  /** The least chance at which a URL is predicted. Default 0.1, and 0.15 for `rules()`. */
  threshold?: number | undefined;
  /** How long an entry waits to be used, in milliseconds. Default: until the visit ends. */
  ttl?: number | undefined;
}

export interface Prediction {
  url: string;
  chance: number;
}

/** Learns from users' requests what they ask for next. Its memory is bounded. */
export class Predictor {
  readonly table = new Table();
  readonly threshold: number;
  readonly #ruleThreshold: number;
  readonly #ttl: number;
  readonly #users = new LRUCache<string, History>({ max: MAX_USERS });
  readonly #timing: Timing;
  readonly #trials: Trials;
  #day = 0;

  constructor({ threshold, ttl = Infinity }: PredictorOptions = {}) {
    this.threshold = threshold ?? THRESHOLD;
    this.#ruleThreshold = threshold ?? RULE_THRESHOLD;
    this.#ttl = ttl;
    this.#timing = new Timing(this.table, Math.min(ttl, VISIT_MS));
    this.#trials = new Trials(this.table, this.#timing.ttl);
  }

  /** Learns, and returns the likely URLs that are not already waiting, the likeliest first. */
  observe(user: string, request: Observation): Prediction[] {
    return this.advance(this.historyOf(user), user, request);
  }

  /** Faster than `observe`: it does not predict, and only samples what it has seen plenty of. */
  learn(user: string, request: Observation): void {
    this.#learn(this.historyOf(user), this.#vote(user, request, true), request);
  }

  /** What a rule file can express, as of `at` or else of the latest request. */
  rules(at?: number): LearnedRule[] {
    return exportRules(this.table, this.#ruleThreshold, at === undefined ? this.#day : dayOf(at));
  }

  historyOf(user: string): History {
    let history = this.#users.get(user);
    if (!history) this.#users.set(user, (history = emptyHistory()));
    return history;
  }

  /** `observe` on a history that is kept elsewhere, which it changes. `person` is who is counted. */
  advance(
    history: History,
    person: string,
    request: Observation,
    allowed: (url: string) => boolean = () => true,
  ): Prediction[] {
    const vote = this.#vote(person, request);
    const index = this.#learn(history, vote, request);
    if (index === undefined) return [];
    const { table } = this;
    const { at, values } = request;
    const visit = history.steps.slice(visitStart(history.steps, index), index + 1);
    settleOffers(table, history, visit, this.#ttl);
    this.#trials.settle(history, index, vote.day);
    countRepeat(table, visit, vote);
    countFolders(table, visit, vote);
    this.#timing.count(visit, vote);

    const candidates = candidatesAfter(
      { table, timing: this.#timing, history, index, visit, values, day: vote.day },
      (id, url) => !isWaiting(history, id) && isLearnable(url) && allowed(url),
    );
    const likely = this.#trials
      .open(history, candidates, vote, at)
      .filter(({ chance }) => chance >= this.threshold)
      .slice(0, MAX_PREDICTIONS);
    for (const one of likely) addOffer(history, one, at);
    return likely.map(({ url, chance }) => ({ url, chance }));
  }

  #vote(person: string, { at }: Observation, sparse = false): Vote {
    return { voter: voterOf(person), day: dayOf(at), sparse };
  }

  #learn(history: History, vote: Vote, request: Observation): number | undefined {
    const { at, method = 'GET', route, values } = request;
    const url = CANONICAL.test(request.url) ? request.url : modelUrl(request.url);
    const known = (METHODS as readonly string[]).includes(method);
    if (!known || !Number.isFinite(at) || !isLearnable(url)) return undefined;
    this.#day = Math.max(this.#day, vote.day);
    if (!vote.sparse) keepOldest(history);
    return learnFrom(this.table, history, { url, at, method, route, values }, vote);
  }
}

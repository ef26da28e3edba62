import { LRUCache } from 'lru-cache';
import { canonicalUrl } from '../../http/url.js';
import { METHODS } from '../../rules/types.js';
import { Calibration } from './calibration.js';
import { Outlook, type Candidate } from './evidence.js';
import { exportRules, type LearnedRule } from './export.js';
import { voterOf } from './hash.js';
import { emptyHistory, KINDS, visitStart, type History, type Offer, type Step } from './history.js';
import { learnFrom, type Observation } from './learn.js';
import { countRepeat } from './polls.js';
import { dayOf } from './row.js';
import { holdsSecret } from './secrets.js';
import { Table, type Vote } from './table.js';

const MAX_USERS = 10_000;
const MAX_PREDICTIONS = 5;
const MAX_OFFERS = 32;
/**
 * A use counts this much less for each request that came between. What is wanted only much later
 * can still be predicted then, on better evidence.
 */
const PATIENCE = 0.75;
/** One path of this origin, in at most 512 characters. */
const PLAIN_URL = /^\/(?![/\\])[!"$-~]{0,511}$/;
/** The commonest URLs, which have only one spelling. */
const CANONICAL = /^[^%?]*(\?\w+=[\w.-]*)?$/;
const CLIMBS = /\/\.\.?([/?]|$)/;

export interface PredictorOptions {
  /** The least chance at which a URL is predicted. Default 0.15. */
  threshold?: number | undefined;
  /** How long an entry waits to be used, in milliseconds. Default: until the visit ends. */
  ttl?: number | undefined;
}

export interface Prediction {
  url: string;
  chance: number;
}

export const isLearnable = (url: string): boolean =>
  PLAIN_URL.test(url) && !CLIMBS.test(url) && !holdsSecret(url);

/** Keeps a stored history short. */
const short = (sign: number) => Math.round(sign * 1000) / 1000;

/** Learns from users' requests what they ask for next. Its memory is bounded. */
export class Predictor {
  readonly table = new Table();
  readonly threshold: number;
  readonly #ttl: number;
  readonly #users = new LRUCache<string, History>({ max: MAX_USERS });
  readonly #calibrations = {
    same: new Calibration(this.table, 'same'),
    seen: new Calibration(this.table, 'seen'),
    new: new Calibration(this.table, 'new'),
  };
  #day = 0;

  constructor({ threshold = 0.15, ttl = Infinity }: PredictorOptions = {}) {
    this.threshold = threshold;
    this.#ttl = ttl;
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
    return exportRules(this.table, this.threshold, at === undefined ? this.#day : dayOf(at));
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
    this.#settle(history, index, vote.day);
    const visit = history.steps.slice(visitStart(history.steps, index), index + 1);
    countRepeat(this.table, visit, vote);

    const { at, values } = request;
    const waits = (id: number) =>
      history.offers.some((offer) => offer.id === id && offer.predictedAt !== undefined);
    const outlook = new Outlook(this.table, history.steps, index, values, vote.day);
    const candidates = outlook.candidates(
      (id, url) => !waits(id) && isLearnable(url) && allowed(url),
    );
    const likely = candidates
      .map((one) => ({ ...one, chance: this.#calibrations[one.kind].chanceOf(one.evidence) }))
      .filter(({ chance }) => chance >= this.threshold)
      .sort((a, b) => b.chance - a.chance)
      .slice(0, MAX_PREDICTIONS);

    this.#consider(history, candidates, vote, at);
    for (const one of likely) offerOf(history, one, at).predictedAt = at;
    history.offers.splice(0, history.offers.length - MAX_OFFERS);
    return likely.map(({ url, chance }) => ({ url, chance }));
  }

  #vote(person: string, { at }: Observation, sparse = false): Vote {
    return { voter: voterOf(person), day: dayOf(at), sparse };
  }

  #learn(history: History, vote: Vote, request: Observation): number | undefined {
    const { at, method = 'GET', route, values } = request;
    const url = CANONICAL.test(request.url) ? request.url : canonicalUrl(request.url);
    const known = (METHODS as readonly string[]).includes(method);
    if (!known || !Number.isFinite(at) || !isLearnable(url)) return undefined;
    this.#day = Math.max(this.#day, vote.day);
    return learnFrom(this.table, history, { url, at, method, route, values }, vote);
  }

  /** Ends the offers that this request uses, and those that can no longer be used. */
  #settle(history: History, index: number, day: number): void {
    const { id, at, method } = history.steps[index] as Step;
    // A write drops the user's entries.
    if (method !== 'GET' || visitStart(history.steps, index) === index) history.offers = [];
    history.offers = history.offers.filter((offer) => {
      if (at - (offer.predictedAt ?? offer.at) > this.#ttl) return false;
      if (offer.id === id) this.#calibrations[offer.kind].used(offer.evidence, day);
      offer.evidence = offer.evidence.map((sign) => short(sign * PATIENCE));
      return offer.id !== id;
    });
  }

  #consider(history: History, candidates: Candidate[], vote: Vote, at: number): void {
    for (const kind of KINDS) {
      const some = candidates.filter((one) => one.kind === kind);
      const all = some.map(({ evidence }) => evidence);
      if (!this.#calibrations[kind].considered(all, vote)) continue;
      for (const one of some) {
        const offer = offerOf(history, one, at);
        offer.evidence = one.evidence.map((sign, i) => short(sign + (offer.evidence[i] ?? 0)));
      }
    }
  }
}

/** The user's offer for a candidate, which becomes the newest. */
function offerOf({ offers }: History, { id, kind }: Candidate, at: number): Offer {
  const index = offers.findIndex((offer) => offer.id === id && offer.kind === kind);
  const [offer = { id, at, kind, evidence: [] }] = index < 0 ? [] : offers.splice(index, 1);
  offers.push(offer);
  return offer;
}

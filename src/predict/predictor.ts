import { LRUCache } from 'lru-cache';
import { canonicalUrl } from '../cache/url.js';
import { METHODS } from '../rules/types.js';
import { Calibration } from './calibration.js';
import { candidatesFor, type Candidate } from './evidence.js';
import { exportRules, type LearnedRule } from './export.js';
import { voterOf } from './hash.js';
import { emptyHistory, visitStart, type History, type Offer, type Step } from './history.js';
import { learnFrom, type Observation } from './learn.js';
import { dayOf } from './row.js';
import { holdsSecret } from './secrets.js';
import { Table, type Ballot } from './table.js';

const MAX_USERS = 10_000;
const MAX_PREDICTIONS = 5;
const MAX_OFFERS = 48;
/** One path of this origin, in at most 512 characters, that does not climb. */
const PLAIN_URL = /^\/(?![/\\])(?!([^?]*\/)?\.\.?([/?]|$))[!"$-~]{0,511}$/;

export interface PredictorOptions {
  /** The least chance at which a URL is predicted. Default 0.25. */
  threshold?: number | undefined;
  /** How long an entry waits to be used, in milliseconds. Default: until the visit ends. */
  ttl?: number | undefined;
}

export interface Prediction {
  url: string;
  chance: number;
}

export const isLearnable = (url: string): boolean => PLAIN_URL.test(url) && !holdsSecret(url);

/** Learns from users' requests what they ask for next. Its memory is bounded. */
export class Predictor {
  readonly table = new Table();
  readonly threshold: number;
  readonly #ttl: number;
  readonly #users = new LRUCache<string, History>({ max: MAX_USERS });
  // Going back to a page and going on to a new one follow different laws.
  readonly #seen = new Calibration(this.table, 'seen');
  readonly #unseen = new Calibration(this.table, 'unseen');
  #day = 0;

  constructor({ threshold = 0.25, ttl = Infinity }: PredictorOptions = {}) {
    this.threshold = threshold;
    this.#ttl = ttl;
  }

  /** Learns, and returns the likely URLs that are not already waiting, the likeliest first. */
  observe(user: string, request: Observation): Prediction[] {
    return this.advance(this.historyOf(user), user, request);
  }

  learn(user: string, request: Observation): void {
    this.#learn(this.historyOf(user), this.#ballot(user, request), request);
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
    const ballot = this.#ballot(person, request);
    const index = this.#learn(history, ballot, request);
    if (index === undefined) return [];
    this.#settle(history, index, ballot.day);

    const { at, values } = request;
    const waits = ({ id }: Candidate) =>
      history.offers.some((offer) => offer.id === id && offer.predictedAt !== undefined);
    const candidates = candidatesFor(
      this.table,
      history.steps,
      index,
      values,
      ballot.day,
      (url) => isLearnable(url) && allowed(url),
    ).filter((one) => !waits(one));
    const likely = candidates
      .map((one) => ({ ...one, chance: this.#calibration(one).chanceOf(one.evidence) }))
      .filter(({ chance }) => chance >= this.threshold)
      .sort((a, b) => b.chance - a.chance)
      .slice(0, MAX_PREDICTIONS);

    this.#consider(history, candidates, ballot, at);
    for (const one of likely) offerOf(history, one, at).predictedAt = at;
    history.offers.splice(0, history.offers.length - MAX_OFFERS);
    return likely.map(({ url, chance }) => ({ url, chance }));
  }

  #ballot(person: string, { at }: Observation): Ballot {
    return { voter: voterOf(person), day: dayOf(at) };
  }

  #learn(history: History, ballot: Ballot, request: Observation): number | undefined {
    const { at, method = 'GET', route, values } = request;
    const url = canonicalUrl(request.url);
    const known = (METHODS as readonly string[]).includes(method);
    if (!known || !Number.isFinite(at) || !isLearnable(url)) return undefined;
    this.#day = Math.max(this.#day, ballot.day);
    return learnFrom(this.table, history, { url, at, method, route, values }, ballot);
  }

  #calibration({ seen }: { seen: boolean }): Calibration {
    return seen ? this.#seen : this.#unseen;
  }

  /** Ends the offers that this request uses, and those that can no longer be used. */
  #settle(history: History, index: number, day: number): void {
    const { id, at, method } = history.steps[index] as Step;
    // A write drops the user's entries.
    if (method !== 'GET' || visitStart(history.steps, index) === index) history.offers = [];
    history.offers = history.offers.filter((offer) => {
      if (at - (offer.predictedAt ?? offer.at) > this.#ttl) return false;
      if (offer.id === id) this.#calibration(offer).used(offer.evidence, day);
      return offer.id !== id;
    });
  }

  #consider(history: History, candidates: Candidate[], ballot: Ballot, at: number): void {
    for (const seen of [true, false]) {
      const some = candidates.filter((one) => one.seen === seen);
      const all = some.map(({ evidence }) => evidence);
      if (!this.#calibration({ seen }).considered(all, ballot)) continue;
      for (const one of some) {
        const offer = offerOf(history, one, at);
        // Rounded to keep the stored history short.
        offer.evidence = one.evidence.map(
          (sign, i) => Math.round((sign + (offer.evidence[i] ?? 0)) * 1000) / 1000,
        );
      }
    }
  }
}

/** The user's offer for a candidate, which becomes the newest. */
function offerOf({ offers }: History, { id, seen }: Candidate, at: number): Offer {
  const index = offers.findIndex((offer) => offer.id === id);
  const [offer = { id, at, seen, evidence: [] }] = index < 0 ? [] : offers.splice(index, 1);
  offers.push(offer);
  return offer;
}

import { LRUCache } from 'lru-cache';
import { pathOf } from '../../http/url.js';
import { collectFacts, firing, planRule, type Rule, type Rulebook } from '../../rules/index.js';
import type { Use } from '../model/logins.js';
import { modelUrl } from '../model/virtual-url.js';
import { sampleOf, urlOf } from './samples.js';

const PLAN = { origin: 'http://localhost', maxTargets: 20 };
const PHASES = ['early', 'late'] as const;
const MAX_WAITING = 200_000;

/** A request in the model's spelling, in which every read is a GET. */
export interface Step {
  user: string;
  at: number;
  method: string;
  url: string;
  body: string | undefined;
  /** In a HAR: the milliseconds until its response. */
  took?: number | undefined;
  /** For a login: how its token came back. */
  login?: Use | undefined;
  /** A timer made it, so answering it from a prefetch is no gain. */
  polled?: boolean;
}

export interface Score {
  prefetches: number;
  hits: number;
}

interface Waiting {
  at: number;
  rule: Rule;
}

/** Plays requests through the rule engine. Each rule is scored as if it were the only one. */
export class Replay {
  readonly #scores = new Map<Rule, Score>();
  /** How many requests each set of rules would have answered. */
  readonly #shared = new Map<string, { rules: Rule[]; hits: number }>();
  /** By user, then by URL. */
  readonly #waiting = new LRUCache<string, Map<string, Waiting[]>>({
    maxSize: MAX_WAITING,
    sizeCalculation: (entries) => entries.size + 1,
  });

  constructor(
    private readonly book: Rulebook,
    private readonly ttl: number,
  ) {
    for (const rule of book.rules) this.#scores.set(rule, { prefetches: 0, hits: 0 });
  }

  scoreOf(rule: Rule): Score {
    return this.#scores.get(rule) as Score;
  }

  /** The requests that `rule` would have answered and none of `others` would. */
  gainOf(rule: Rule, others: ReadonlySet<Rule>): number {
    let gain = 0;
    for (const { rules, hits } of this.#shared.values()) {
      if (rules.includes(rule) && !rules.some((it) => others.has(it))) gain += hits;
    }
    return gain;
  }

  async play(step: Step): Promise<void> {
    const { user, at, method, url, polled } = step;
    // A write drops its user's entries.
    const entries = (method === 'GET' && this.#waiting.get(user)) || new Map<string, Waiting[]>();
    this.#waiting.delete(user);
    const fresh = (key: string) => entries.get(key)?.filter((it) => at - it.at <= this.ttl) ?? [];
    for (const key of entries.keys()) {
      if (fresh(key).length > 0) break;
      entries.delete(key);
    }
    const asked = modelUrl(url);
    if (!polled) this.#hit(fresh(asked).map(({ rule }) => rule));
    entries.delete(asked);

    const sample = sampleOf(step);
    const matched = this.book.match(sample.method, pathOf(sample.url)).map(({ rule }) => rule);
    const rules = [...new Set(PHASES.flatMap((phase) => firing(matched, sample, phase)))];
    const facts = collectFacts(rules, sample);
    for (const rule of rules) {
      for (const planned of await planRule(rule, facts, PLAN)) {
        const key = planned.kind === 'request' ? urlOf(planned) : undefined;
        if (key === undefined) continue;
        const waiting = fresh(key);
        if (waiting.some((it) => it.rule === rule)) continue;
        this.scoreOf(rule).prefetches++;
        // Whoever asks again for what they just got wants to see a change.
        if (key === asked && method === 'GET') continue;
        entries.delete(key);
        entries.set(key, [...waiting, { at, rule }]);
      }
    }
    if (entries.size > 0) this.#waiting.set(user, entries);
  }

  #hit(rules: Rule[]): void {
    if (rules.length === 0) return;
    for (const rule of rules) this.scoreOf(rule).hits++;
    const key = rules
      .map(({ id }) => id)
      .sort()
      .join('\n');
    const set = this.#shared.get(key) ?? { rules, hits: 0 };
    set.hits++;
    this.#shared.set(key, set);
  }
}

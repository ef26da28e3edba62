import { loadRules, type Rule } from '../../rules/index.js';
import type { LearnedRule } from '../index.js';
import { withFollow } from '../model/follow-depths.js';
import { withoutConversions } from '../model/rule-spelling.js';
import { withoutPolls } from './polls.js';
import { Replay, type Step } from './replay.js';
import { ruleSetOf, type Found } from './rule-file.js';
import { stepsOf } from './steps.js';
import { teach } from './teach.js';
import type { Traffic } from './traffic.js';

export const LEARNED_SHARE = 0.7;
/** Once is chance. */
const TWICE = 2;
const TICKS_PER_REPORT = 1024;

export interface MineOptions {
  minHitRate: number;
  /** In milliseconds. */
  ttl: number;
}

export interface Mined {
  rules: Found[];
  /** The requests that could be used: more than the next two together, if those are a sample. */
  usable: number;
  learnedFrom: number;
  testedOn: number;
  /** The share of the later requests that the rules together would have answered. */
  coverage: number;
  leftOut: { weak: number; untested: number; redundant: number; unsafe: number };
}

async function score(learned: LearnedRule[], steps: Iterable<Step>, ttl: number, tick: () => void) {
  const book = loadRules(ruleSetOf(learned), {});
  const replay = new Replay(book, ttl);
  for (const step of learned.length > 0 ? steps : []) {
    await replay.play(step);
    tick();
  }
  const scored = book.rules.map((rule, index) => ({
    rule,
    learned: learned[index] as LearnedRule,
    ...replay.scoreOf(rule),
  }));
  return { replay, scored };
}

/** Takes out the conversions of types that these steps show to be needless. */
async function simplified(rules: LearnedRule[], steps: () => Iterable<Step>, ttl: number) {
  const converting = rules.filter(({ target }) => withoutConversions(target) !== target);
  const plain = converting.map((rule) => ({ ...rule, target: withoutConversions(rule.target) }));
  const { scored } = await score([...converting, ...plain], steps(), ttl, () => undefined);
  const hitsAt = (index: number) => scored[index]?.hits ?? 0;
  return rules.map((rule) => {
    const at = converting.indexOf(rule);
    return at >= 0 && hitsAt(plain.length + at) >= hitsAt(at) ? (plain[at] as LearnedRule) : rule;
  });
}

const isLogin = ({ target }: LearnedRule) => target.headers !== undefined;

/** A page's own rules come first: they also work on a direct visit, and chains are made of them. */
const rankOf = (rule: LearnedRule) => (isLogin(rule) ? 2 : rule.samePage ? 0 : 1);

/** Learns rules from the earlier part of the traffic, and keeps those that work on the later part. */
export async function mine(
  traffic: Traffic,
  { minHitRate, ttl }: MineOptions,
  onProgress: (done: number, total: number) => void,
): Promise<Mined> {
  const steps = withoutPolls(stepsOf(traffic));
  if (steps.polls > 0)
    traffic.warnings.push(`${steps.polls} requests were polls, which no rule prefetches.`);
  const split = Math.ceil(steps.size * LEARNED_SHARE);
  let done = 0;
  const tick = () => {
    if (done++ % TICKS_PER_REPORT === 0) onProgress(done, steps.size + split);
  };

  const { rules: taught, unsafe, recording } = teach(steps, split, tick);
  const candidates = await simplified(taught, () => steps.slice(0, split), ttl);
  const { replay, scored } = await score(candidates, steps.slice(split, steps.size), ttl, tick);
  const leftOut = { weak: 0, untested: 0, redundant: 0, unsafe };
  const chosen = new Set<Rule>();
  const logins = new Set<Rule>();
  const kept: (Found & { gain: number })[] = [];
  // Of two rules that make the same URLs, the one that wastes less stays.
  scored.sort(
    (a, b) =>
      rankOf(a.learned) - rankOf(b.learned) ||
      b.hits - a.hits ||
      a.prefetches - b.prefetches ||
      Number(b.learned.target.early ?? 0) - Number(a.learned.target.early ?? 0),
  );
  for (const { rule, learned, hits, prefetches } of scored) {
    const gain = replay.gainOf(rule, chosen);
    // What a login starts is ready sooner than anything that its first request could start.
    const own = isLogin(learned) ? replay.gainOf(rule, logins) : gain;
    const holds = (amount: number) =>
      amount >= (recording ? 1 : TWICE) && amount >= minHitRate * prefetches;
    // A recording often ends in another part of the app than it began in.
    if (prefetches === 0 && !recording) leftOut.untested++;
    else if (prefetches > 0 && !holds(hits)) leftOut.weak++;
    else if (prefetches > 0 && !holds(own)) leftOut.redundant++;
    else {
      chosen.add(rule);
      if (isLogin(learned)) logins.add(rule);
      kept.push({ ...learned, later: { hits, prefetches }, gain });
    }
  }

  // The predictor's own counts fade, and stop at about a hundred.
  const earlier = await score(kept, steps.slice(0, split), ttl, tick);
  const rules: Found[] = [];
  let answered = 0;
  for (const [index, { gain, ...found }] of kept.entries()) {
    const { hits = 0, prefetches = 0 } = earlier.scored[index] ?? {};
    if (hits < TWICE && gain === 0) leftOut.untested++;
    else rules.push({ ...found, support: hits, confidence: hits / Math.max(1, prefetches) });
    answered += gain;
  }

  const { dropped } = traffic.timeline;
  if (dropped > 0)
    traffic.warnings.push(
      `The log is longer than can be held: its oldest ${dropped} requests were not used.`,
    );
  if (recording && steps.size > 0) {
    traffic.warnings.push(
      'The requests come from only one or two users, so read the rules for names that are theirs alone.' +
        (traffic.harHosts.size > 0 ? '' : ' Behind a proxy, log X-Forwarded-For or a user id.'),
    );
  }
  const testedOn = steps.size - split;
  return {
    rules: withFollow(rules),
    usable: steps.usable,
    learnedFrom: split,
    testedOn,
    coverage: answered / Math.max(1, testedOn),
    leftOut,
  };
}

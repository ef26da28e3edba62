// What the page and the command say first. A command's app may have an older forefetch, with fewer figures.
import type { Counts, Stats } from '../types.js';
import { duration, durations, number, percent, plural, requestsOf, waitingOf } from './format.js';

export interface Answer {
  text: string;
  reason: string;
  tone?: 'saved' | 'wasted' | 'warning' | 'error';
}

/** With what would-be hits would have saved, in shadow mode. */
export const savedMsOf = (
  { savedMs, withheldMs = 0 }: Partial<Counts> & { savedMs: number },
  mode: Stats['mode'],
): number => savedMs + (mode === 'shadow' ? withheldMs : 0);

/**
 * It has paid if that holds with every waiting prefetch wasted, and has not if that holds with every
 * one used. What `cache()` saves with a client's own response is no merit of prefetching.
 */
export function verdictOf({ totals, rules, mode, problems }: Stats): Answer {
  const { prefetches, wastedMs } = totals;
  const isShadow = mode === 'shadow';
  if (problems.some(({ code }) => code === 'unreachable'))
    return { text: 'There is no telling now.', reason: 'The shared figures are out of reach.' };
  if (prefetches === 0) {
    const reason = 'A rule, a hint or what has been learned starts the first prefetch.';
    return { text: 'Nothing has been prefetched yet.', reason };
  }
  const savedMs = rules.reduce((sum, rule) => sum + savedMsOf(rule, mode), 0);
  const waiting = waitingOf(totals);
  const openMs = (totals as Partial<Counts>).waitingMs ?? (waiting > 0 ? Infinity : 0);
  const [saved, wasted] = durations(savedMs, wastedMs);
  const soFar = `Prefetches ${isShadow ? 'would have' : 'have'} saved ${saved} of waiting, and wasted ${wasted} of handler time.`;
  const open = `${number(waiting)} not yet used`;

  if (savedMs > wastedMs + openMs) {
    const worst = waiting > 0 ? ` The ${open} can waste ${duration(openMs)} more at most.` : '';
    const text = `Prefetching ${isShadow ? 'would have' : 'has'} paid off.`;
    return { text, reason: soFar + worst, tone: 'saved' };
  }
  if (wastedMs > 0 && savedMs + openMs <= wastedMs) {
    const text = `Prefetching ${isShadow ? 'would not have' : 'has not'} paid off so far.`;
    return { text, reason: `${soFar} Look for rules with low hit rates.`, tone: 'wasted' };
  }
  const undecided = waiting > 0 ? ` The ${open} could turn it either way.` : '';
  return { text: 'It is too early to tell.', reason: soFar + undecided };
}

function waitAnswer(stats: Stats): Answer {
  const { served, withheld, asked } = requestsOf(stats);
  const isShadow = stats.mode === 'shadow';
  const sped = served + (isShadow ? withheld : 0);
  const savedMs = savedMsOf(stats.totals, stats.mode);
  if (sped === 0) {
    const reason = `0 of ${plural(asked, 'request')} to targets found an entry.`;
    const reusedMs = stats.reuse?.savedMs ?? 0;
    if (reusedMs > 0)
      return {
        text: 'Only through reuse',
        reason: `It has saved ${duration(reusedMs)} of query time.`,
      };
    return { text: 'Not yet', reason: asked > 0 ? reason : 'No request has reached a target.' };
  }
  return {
    text: `${isShadow ? 'They would, by' : 'Yes, by'} ${duration(savedMs)} in all`,
    reason: `${number(sped)} of ${plural(asked, 'request')} to targets (${percent(sped / asked)}) ${isShadow ? 'would have ' : ''}waited less, by ${duration(savedMs / sped)} on average.`,
    tone: 'saved',
  };
}

function balance(
  more: number,
  one: string,
  many: string,
  isShadow: boolean,
): Omit<Answer, 'reason'> {
  if (more === 0) return { text: `${isShadow ? 'Would be no' : 'No'} more ${many}` };
  const amount = `${number(Math.abs(more))} ${more > 0 ? 'more' : 'fewer'} ${Math.abs(more) === 1 ? one : many}`;
  return { text: isShadow ? `Would be ${amount}` : amount, tone: more > 0 ? 'wasted' : 'saved' };
}

/** Against the same app without forefetch. Prefetches that still wait count as a cost. */
function costAnswer(stats: Stats): Answer {
  const { queries, reuse, totals } = stats;
  const isShadow = stats.mode === 'shadow';
  const would = isShadow ? 'would have ' : '';
  if (!queries) {
    const { served, withheld } = requestsOf(stats);
    const { waitingMs = 0 }: Partial<Counts> = totals;
    const spared = served + (isShadow ? withheld : 0);
    return {
      ...balance(totals.prefetches - spared, 'handler run', 'handler runs', isShadow),
      reason: `Prefetches made ${number(totals.prefetches)}, and hits ${would}saved ${number(spared)}. Unused ones took ${duration(totals.wastedMs + waitingMs)}. With “track”, queries are counted.`,
    };
  }
  const byHits = queries.saved + (isShadow ? queries.withheld : 0);
  const byReuse = reuse?.reused ?? 0;
  const untraced =
    queries.untraced > 0 ? ` ${number(queries.untraced)} could not be traced to a request.` : '';
  const sent = queries.live + queries.prefetched + queries.untraced - byReuse;
  const net = balance(queries.prefetched - byHits - byReuse, 'query', 'queries', isShadow);
  const made = `Prefetches made ${number(queries.prefetched)}; hits ${would}saved ${number(byHits)}`;
  const total = `The database got ${number(sent)} in all.`;
  if (!reuse) return { ...net, reason: `${made}. ${total}${untraced}` };
  if (!isShadow)
    return { ...net, reason: `${made} and reuse ${number(byReuse)}. ${total}${untraced}` };
  // One query may count for a would-be hit and again for reuse, so the two cannot be added.
  return {
    text: `${net.text}, before reuse`,
    reason: `${made}. ${total} Reuse would have answered ${number(reuse.compared)} of them.${untraced}`,
  };
}

export const WRONG = 'Is anything wrong?';

export function healthAnswer({ problems }: Stats): Answer {
  const [first] = problems;
  return first
    ? { text: plural(problems.length, 'problem'), reason: first.message, tone: first.level }
    : { text: 'Nothing is wrong', reason: 'No process reports a problem.' };
}

export const gainsOf = (stats: Stats): [question: string, answer: Answer][] => [
  ['Do people wait less?', waitAnswer(stats)],
  ['What does it cost the database?', costAnswer(stats)],
];

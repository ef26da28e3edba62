// Finds polls in a log. A poll wants what is new by the time it asks, so a prefetch would be stale.
import { VISIT_MS } from '../model/history.js';
import { withoutIds } from '../model/polls.js';
import type { Step } from './replay.js';
import type { Steps } from './steps.js';

/** A query value that is the clock's, and is only there to get past caches. */
const CACHE_BUSTER = /(?<=[?&])(_|t|ts|time|timestamp|cb|nocache)=1\d{9}(\d{3})?(?=&|$)/i;
const LEAST_GAP_MS = 900;
/** Many logs count whole seconds. */
const CLOCK_MS = 1000;

/** `loop`: the client does nothing but ask again. `timer`: it asks on a beat, whatever else it does. */
type Poll = 'loop' | 'timer';

interface Visit {
  index: number;
  at: number;
  /** The user's request before it. */
  after: string;
  /** How many writes the user had made. Reading again after a write is no poll. */
  writes: number;
}

function pollIn(url: string, first: Visit, second: Visit, third: Visit): Poll | undefined {
  if (first.writes !== third.writes || third.at - first.at > VISIT_MS) return undefined;
  if (second.after === url && third.after === url) return 'loop';
  const gap = third.at - second.at;
  const steady = Math.abs(second.at - first.at - gap) <= Math.max(CLOCK_MS, gap / 10);
  // What always follows the same step is part of a journey, however regular.
  const follows = withoutIds(second.after) === withoutIds(third.after);
  return gap >= LEAST_GAP_MS && steady && !follows ? 'timer' : undefined;
}

/** Each user's requests for each URL. */
function* seriesOf(steps: Iterable<Step>): Generator<[url: string, visits: Visit[]]> {
  const users = new Map<string, { last: string; writes: number; urls: Map<string, Visit[]> }>();
  let index = 0;
  for (const { user, at, method, url: given } of steps) {
    const url = given.replace(CACHE_BUSTER, '');
    const own = users.get(user) ?? { last: '', writes: 0, urls: new Map<string, Visit[]>() };
    users.set(user, own);
    if (method === 'GET') {
      const visits = own.urls.get(url) ?? [];
      own.urls.set(url, visits);
      visits.push({ index, at, after: own.last, writes: own.writes });
    } else own.writes++;
    own.last = url;
    index++;
  }
  for (const { urls } of users.values()) yield* urls;
}

/** By position among the steps, which are in order of time. */
function findPolls(steps: Iterable<Step>): Map<number, Poll> {
  const polls = new Map<number, Poll>();
  for (const [url, visits] of seriesOf(steps)) {
    const kinds = visits
      .slice(2)
      .map((third, at) => pollIn(url, visits[at] as Visit, visits[at + 1] as Visit, third));
    // One regular stretch in a long day is chance.
    const found = kinds.filter(Boolean).length;
    if (found === 0 || found < kinds.length / 3) continue;
    const kind = kinds.every((it) => it !== 'timer') ? 'loop' : 'timer';
    for (const { index } of visits) polls.set(index, kind);
  }
  return polls;
}

/**
 * Marks a timer's requests, and leaves out a loop's altogether: what follows a loop, such as a job's
 * result, is not ready before it ends either.
 */
export function withoutPolls(all: Steps): Steps & { polls: number } {
  const polls = findPolls(all.slice(0, all.size));
  const kept = Uint32Array.from({ length: all.size }, (_, index) => index).filter(
    (index) => polls.get(index) !== 'loop',
  );
  return {
    polls: polls.size,
    size: kept.length,
    usable: all.usable - (all.size - kept.length),
    *slice(from, to) {
      let index = kept[from] ?? all.size;
      for (const step of all.slice(index, kept[to] ?? all.size)) {
        const poll = polls.get(index++);
        if (poll !== 'loop') yield poll ? { ...step, polled: true } : step;
      }
    },
  };
}

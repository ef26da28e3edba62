import type { Events, PrefetchEvent } from '../events/events.js';
import { pathOf } from '../http/url.js';
import type { Job } from '../jobs/job.js';
import type { Started } from '../jobs/run.js';
import type { ChainStep, RecentChain, RecentEvent, Stats } from './types.js';

const KINDS = ['miss', 'uncacheable', 'failed'] as const;
/** Of each kind, so that a stream of misses does not push out the failures. */
const MAX_EVENTS = 15;
const MAX_CHAINS = 5;
const MAX_STEPS = 20;
const MAX_NAME = 200;

/** Each prefetch is followed by those that it led to. */
function inTreeOrder(all: readonly Started[], parent?: Started['request'], depth = 0) {
  return all
    .filter((one) => one.parent === parent)
    .flatMap((one): [Started, number][] => [
      [one, depth],
      ...inTreeOrder(all, one.request, depth + 1),
    ]);
}

async function stepOf(job: Job, started: Started, depth: number): Promise<ChainStep> {
  const { rule, method = 'GET', url, operation, queuedAt } = started.request;
  const outcome = await started.outcome;
  const { handlerMs = 0 } = outcome;
  return {
    depth,
    rule,
    method,
    path: pathOf(url).slice(0, MAX_NAME),
    operation: operation?.name.slice(0, MAX_NAME),
    early: started.phase === 'early',
    startMs: Math.max(0, Math.round((started.endedAt ?? queuedAt) - handlerMs - job.queuedAt)),
    handlerMs: Math.round(handlerMs),
    outcome: outcome.kind,
    reason: outcome.kind === 'stored' ? undefined : outcome.reason,
  };
}

const isRepeat = ({ reason }: ChainStep) =>
  reason === 'overtaken' || reason?.startsWith('already-') === true;

/** The newest that several processes have logged, within the limits of one. */
export function newestOf(
  events: RecentEvent[],
  chains: RecentChain[],
): Pick<Stats, 'recent' | 'chains'> {
  const newest = <T extends { at: number }>(all: T[], most: number) =>
    all.toSorted((a, b) => b.at - a.at).slice(0, most);
  const ofKind = (kind: string) =>
    newest(
      events.filter(({ event }) => event === kind),
      MAX_EVENTS,
    );
  return { recent: newest(KINDS.flatMap(ofKind), Infinity), chains: newest(chains, MAX_CHAINS) };
}

/** This process's latest misses and failures, and its latest jobs in which one prefetch led to another. */
export class Recent {
  readonly chains: RecentChain[] = [];
  readonly #seen = KINDS.map((kind) => ({
    kind,
    list: [] as { at: number; event: PrefetchEvent }[],
  }));
  #changed = false;

  constructor(events: Events, now: () => number) {
    for (const { kind, list } of this.#seen) {
      events.on(kind, (event) => {
        if (list.push({ at: now(), event }) > MAX_EVENTS) list.shift();
        this.#changed = true;
      });
    }
  }

  get events(): RecentEvent[] {
    return this.#seen.flatMap(({ kind, list }) =>
      list.map(({ at, event: { rule, route, path, reason, detail } }) => ({
        ...{ at: Math.round(at), event: kind, rule, route, reason },
        ...{ path: path?.slice(0, MAX_NAME), detail: detail?.slice(0, 400) },
      })),
    );
  }

  /** `events`, once after each change. */
  takeChanged(): RecentEvent[] | undefined {
    if (!this.#changed) return undefined;
    this.#changed = false;
    return this.events;
  }

  async addChain(job: Job, started: readonly Started[]): Promise<void> {
    if (!started.some(({ parent }) => parent)) return;
    const shown = inTreeOrder(started.slice(0, MAX_STEPS));
    const steps = await Promise.all(shown.map(([one, depth]) => stepOf(job, one, depth)));
    // So it goes whenever a client collects what an earlier chain has fetched.
    if (steps.every(isRepeat)) return;
    const chain = { at: Math.round(job.queuedAt), prefetches: started.length, steps };
    if (this.chains.push(chain) > MAX_CHAINS) this.chains.shift();
  }
}

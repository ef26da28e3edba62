import { pathOf } from '../http/url.js';
import type { Job } from '../jobs/job.js';
import type { Started } from '../jobs/run.js';
import type { ChainStep, RecentChain } from './types.js';

export const MAX_CHAINS = 5;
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

/** This process's latest jobs in which one prefetch led to another. */
export class RecentChains {
  readonly latest: RecentChain[] = [];

  async add(job: Job, started: readonly Started[]): Promise<void> {
    if (!started.some(({ parent }) => parent)) return;
    const shown = inTreeOrder(started.slice(0, MAX_STEPS));
    const steps = await Promise.all(shown.map(([one, depth]) => stepOf(job, one, depth)));
    // So it goes whenever a client collects what an earlier chain has fetched.
    if (steps.every(isRepeat)) return;
    const chain = { at: Math.round(job.queuedAt), prefetches: started.length, steps };
    if (this.latest.push(chain) > MAX_CHAINS) this.latest.shift();
  }
}

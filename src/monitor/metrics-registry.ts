import { Counter, Gauge, Registry } from 'prom-client';
import type { Waiting } from './history.js';
import type { Monitor } from './monitor.js';
import type { Counted, Label } from './tally.js';

/** By the tally's name for each. Those that end in `Ms` become seconds. */
const PLAIN = {
  triggers: ['triggers', 'Times that a rule fired, or another job was queued.'],
  prefetches: ['prefetches', 'Handler runs that the engine started.'],
  used: ['prefetches_used', 'Prefetches that answered a request.'],
  hits: ['hits', 'Requests answered from an entry.'],
  joins: ['joins', 'Requests that waited for a handler that was already running.'],
  savedMs: ['saved_seconds', 'Waiting that hits and joins were spared.'],
  handlerMs: ['prefetch_seconds', 'Handler time of all prefetches.'],
  usedMs: ['prefetch_used_seconds', 'Handler time of the prefetches that answered a request.'],
} as const;

/** Shadow mode and `verify`. They start at 0 on a route where either is at work. */
const OF_PROOF = {
  withheld: ['withheld', 'Would-be hits: requests that an entry could have answered.'],
  withheldMs: ['withheld_saved_seconds', 'Waiting that would-be hits would have been spared.'],
  withheldUsed: ['prefetches_withheld', 'Used prefetches whose request ran the handler too.'],
  compared: ['comparisons', 'Entries that were compared with a live response.'],
  mismatches: ['mismatches', 'Comparisons that found a difference.'],
} as const;

/** `track: { reuse }`. They have no labels, and appear with the first read that may be reused. */
const OF_REUSE = {
  reuseReused: ['reuse_hits', 'Queries that were answered from a stored result.'],
  reuseQueried: ['reuse_misses', 'Queries that were sent because no stored result held.'],
  reuseSavedMs: ['reuse_saved_seconds', 'Query time that stored results saved.'],
  reuseCompared: ['reuse_comparisons', 'Stored results that were compared with a live one.'],
  reuseWithheldMs: ['reuse_withheld_saved_seconds', 'Query time that those would have saved.'],
  reuseMismatches: ['reuse_mismatches', 'Comparisons of results that found a difference.'],
} as const;

/** `signal({ deliver })`. They have no labels either, and appear with the first response. */
const OF_DELIVERY = {
  deliverySent: ['delivered', 'Responses that were sent ahead to a page.'],
  deliveryUsed: ['delivered_used', 'Delivered responses that a page has used.'],
  deliveryBytes: ['delivered_bytes', 'The size of the delivered responses.'],
} as const;

const BY_REASON = {
  miss: ['misses', 'Requests to a target that ran live.'],
  dropped: ['dropped', 'Jobs and prefetches that were given up.'],
  skipped: ['skipped', 'Targets that needed no request, or for which none could be made.'],
  uncacheable: ['uncacheable', 'Responses that could not be stored.'],
  failed: ['failures', 'Failed jobs, prefetches and store calls.'],
  invalidated: [
    'invalidations',
    'Writes, tracked database writes, and calls of invalidate() and clear().',
  ],
} as const;

/** These start at 0 as soon as their target is known, so that a ratio has both of its sides. */
const OF_TARGETS = ['prefetches', 'used', 'hits', 'joins', 'savedMs', 'handlerMs', 'usedMs'];

/** An empty label is, to Prometheus, the same as none. */
const labelsOf = ({ rule = '', route = '' }: Label) => ({ rule, route });

const valueOf = (key: string, amount: number) =>
  Math.max(0, key.endsWith('Ms') ? amount / 1000 : amount);

function addCounters(registry: Registry, rows: Counted[]): void {
  const counters = new Map<string, Counter>();
  const define = (table: Record<string, readonly [string, string]>, labelNames: string[]) => {
    for (const [key, [stem, help]] of Object.entries(table)) {
      const name = `forefetch_${stem}_total`;
      counters.set(key, new Counter({ name, help, labelNames, registers: [registry] }));
    }
  };
  define(PLAIN, ['rule', 'route']);
  define(OF_PROOF, ['rule', 'route']);
  define(BY_REASON, ['rule', 'route', 'reason']);

  for (const { label, counts } of rows) {
    const labels = labelsOf(label);
    if (OF_TARGETS.some((key) => counts.has(key))) {
      for (const key of OF_TARGETS) counters.get(key)?.inc(labels, 0);
    }
    if (['withheld', 'compared', 'shadowMisses'].some((key) => counts.has(key))) {
      for (const key of Object.keys(OF_PROOF)) counters.get(key)?.inc(labels, 0);
    }
    for (const [counter, amount] of counts) {
      const [key = '', reason] = counter.split(' ');
      const value = valueOf(key, amount);
      counters.get(key)?.inc(reason === undefined ? labels : { ...labels, reason }, value);
    }
  }
}

function addUnlabelled(
  registry: Registry,
  rows: Counted[],
  table: Record<string, readonly [string, string]>,
): void {
  const counts = rows.find((row) => Object.keys(table).some((key) => row.counts.has(key)))?.counts;
  if (!counts) return;
  for (const [key, [stem, help]] of Object.entries(table)) {
    const counter = new Counter({ name: `forefetch_${stem}_total`, help, registers: [registry] });
    counter.inc(valueOf(key, counts.get(key) ?? 0));
  }
}

/**
 * Every scrape fills a registry of its own, from what the process counts anyway. So requests pay
 * nothing, and neither the app's global registry nor another engine is touched.
 */
export function scraper(monitor: Monitor | undefined) {
  return async (): Promise<{ type: string; text: string }> => {
    const queue = await monitor?.queueForScrape();
    // Like the queue, what waits is everyone's, so one process reports it.
    const waiting = queue && (await monitor?.tally.waiting());
    const report = monitor?.report;
    const registry = new Registry();
    const gauge = (stem: string, help: string, labelNames: string[] = []) =>
      new Gauge({ name: `forefetch_${stem}`, help, labelNames, registers: [registry] });

    const rows = monitor?.tally.own() ?? [];
    addCounters(registry, rows);
    addUnlabelled(registry, rows, OF_REUSE);
    addUnlabelled(registry, rows, OF_DELIVERY);
    gauge('enabled', '1 if prefetching is enabled in this process.').set(monitor ? 1 : 0);
    gauge('shadow', '1 if this process is in shadow mode.').set(report?.shadow ? 1 : 0);
    gauge('worker', '1 if this process runs jobs.').set(report?.worker ? 1 : 0);
    gauge('breaker_open', '1 while this process bypasses the store.').set(
      report?.breakerOpen ? 1 : 0,
    );
    const { limit, budgetUsed } = report?.capacity ?? {};
    if (limit !== undefined)
      gauge('concurrency_limit', 'How many prefetches this worker may run at once now.').set(limit);
    if (budgetUsed !== undefined)
      gauge('budget_used_ratio', 'The share of the budget that the last minute has used.').set(
        budgetUsed,
      );
    const throttled = gauge('throttled', '1 while this process throttles it.', ['rule', 'route']);
    for (const label of report?.throttled ?? []) throttled.set(labelsOf(label), 1);
    if (queue) {
      gauge('queue_waiting', 'Jobs that wait for a worker.').set(queue.waiting);
      gauge('queue_running', 'Batches of jobs that are being run.').set(queue.running);
      gauge('queue_oldest_seconds', 'The wait of the oldest job.').set(queue.oldestMs / 1000);
    }
    if (waiting) {
      const sum = (measure: keyof Waiting) =>
        [...waiting.values()].reduce((total, row) => total + Math.max(0, row[measure]), 0);
      gauge('prefetches_waiting', 'Prefetches that may yet be used.').set(sum('count'));
      gauge('prefetch_waiting_seconds', 'Handler time of the prefetches that may yet be used.').set(
        sum('handlerMs') / 1000,
      );
    }
    return { type: registry.contentType, text: await registry.metrics() };
  };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { openBackend, type Backend } from '../backends/index.js';
import type { Invalidation } from '../backends/store.js';
import { Entries } from '../entries/entries.js';
import { Notes } from '../entries/notes.js';
import { until, within } from '../config/timing.js';
import { RecentJobs } from '../monitor/recent-jobs.js';
import type { Context } from '../middleware/context.js';
import { ExpressHost } from '../adapters/express/dispatch.js';
import { NOWHERE } from '../events/events.js';
import { Governor } from '../worker/governor/governor.js';
import type { LearnedRule } from '../learning/index.js';
import { Learner } from '../learning/live/learner.js';
import { Monitor } from '../monitor/monitor.js';
import type { Stats } from '../monitor/types.js';
import type { Round, WarmSummary } from '../worker/warm/options.js';
import { answer, askWorker } from '../worker/warm/relay.js';
import { Repeats } from '../worker/warm/repeats.js';
import { Warmer } from '../worker/warm/warmer.js';
import { Lag } from '../worker/lag.js';
import { Outbox } from '../jobs/outbox.js';
import { Planner } from '../worker/planner.js';
import { MAX_LAG_WAITS, Prefetcher } from '../worker/prefetcher.js';
import { Worker } from '../worker/worker.js';
import { RotationGuard } from '../worker/rotation.js';
import { MissWatch } from '../monitor/miss-watch.js';

/** What exists even when the engine is not enabled. */
export type Basics = Pick<
  Context,
  'settings' | 'rules' | 'keyring' | 'routes' | 'events' | 'log' | 'problems'
>;

const SWEEP_MS = 1000;
const REVIEW_MS = 250;
/** How long `close` waits for the last jobs to reach the queue. */
const FLUSH_MS = 1000;

/** The connections, timers and worker of an enabled engine, from start to close. */
export class Runtime {
  readonly context: Context;
  readonly monitor: Monitor;
  readonly #backend: Backend;
  readonly #prefetcher: Prefetcher;
  readonly #warmer: Warmer;
  readonly #learner: Learner;
  readonly #lag: Lag | undefined;
  readonly #reviewer: NodeJS.Timeout;
  readonly #sweeper: NodeJS.Timeout;
  readonly #createdAt = performance.now();
  #worker: Worker | undefined;
  #closing: Promise<void> | undefined;

  constructor(basics: Basics) {
    const { settings, keyring, routes, events } = basics;
    const outbox = new Outbox(settings, keyring, events, () => this.#backend);
    this.#backend = openBackend(basics, (batch, why) => outbox.dropped(batch, why));
    const { store, queue, schedules, ledger } = this.#backend;
    const notes = new Notes(store, keyring);
    const trail = new RecentJobs(notes);
    if (settings.debug) outbox.onSend = (job) => trail.begin(job);
    // A mark has to outlast every job that was triggered before it.
    const markTtl = settings.deadline + MAX_LAG_WAITS * settings.replicaLag + 1000;
    const entries = new Entries(store, keyring, markTtl, settings.codec);
    const now = () => store.now();
    this.monitor = new Monitor({
      ...basics,
      backend: this.#backend,
      state: () => ({
        attached: routes.app !== undefined,
        worker: this.#worker !== undefined && !this.context.closed,
        throttled: judge.throttled,
      }),
    });
    const { tally } = this.monitor;
    const judge = new Governor(settings.governor, tally, events, now);
    this.context = {
      ...basics,
      store,
      entries,
      notes,
      outbox,
      tally,
      trail,
      misses: new MissWatch(keyring, basics.problems),
      hasTargets: false,
      timesRequests: false,
      refreshing: new LRUCache({ max: 10_000, ttl: settings.deadline }),
      unstorable: new LRUCache({ max: 10_000, ttl: 60_000 }),
      closed: false,
    };

    this.#lag = settings.redis ? undefined : new Lag();
    const host = new ExpressHost(routes);
    let reviewing: Promise<unknown> | undefined;
    const review = () => Promise.all([judge.review(), this.monitor.flush()]);
    this.#reviewer = setInterval(() => {
      if (queue.connected) reviewing ??= review().finally(() => (reviewing = undefined));
    }, REVIEW_MS).unref();
    const rotation = new RotationGuard(settings, basics.problems, notes);
    this.#prefetcher = new Prefetcher({
      settings,
      events,
      host,
      judge,
      rotation,
      now,
      lag: this.#lag,
    });
    this.#learner = new Learner({ ...this.context, ledger, host });
    const relay = { outbox, notes, deadline: settings.deadline };
    this.#warmer = new Warmer({
      repeats: new Repeats(schedules, keyring),
      events,
      now,
      run: async (request) => {
        if (this.context.closed) return { kind: 'dropped', reason: 'closing' };
        return routes.app ? this.#prefetcher.run(request) : askWorker(relay, request);
      },
    });
    // Expired jobs must go even when no worker is alive and nothing more is added.
    this.#sweeper = setInterval(() => {
      if (!this.#connected) return;
      queue.depth().catch(() => undefined);
      if (this.#worker && settings.redis) void rotation.share();
    }, SWEEP_MS).unref();
    if (!settings.redis) this.#startWorker();
  }

  get #connected(): boolean {
    return this.#backend.queue.connected && (this.#backend.guard?.serving ?? true);
  }

  get healthy(): boolean {
    return this.#connected && this.#worker !== undefined && !this.context.closed;
  }

  async ready(): Promise<void> {
    await until(() => this.context.closed || this.#connected);
    if (this.context.closed) throw new Error('forefetch: the engine was closed.');
  }

  async idle(): Promise<void> {
    const { outbox } = this.context;
    const { queue } = this.#backend;
    const quiet = async () => {
      if (outbox.busy || this.#warmer.busy) return false;
      const depth = await within(1000, queue.depth()).catch(() => undefined);
      return depth?.waiting === 0 && depth.running === 0 && !outbox.busy;
    };
    // Asked twice: a response that has just been received may not have queued its job yet.
    await until(
      async () => this.context.closed || ((await quiet()) && (await sleep(5, true)) && quiet()),
    );
  }

  async invalidate(invalidation: Invalidation, reason: 'invalidate' | 'clear'): Promise<void> {
    const { store, guard } = this.#backend;
    if (this.context.closed) throw new Error(`forefetch: ${reason}() was called after close().`);
    try {
      if (guard?.open) await guard.started();
      await store.invalidate(invalidation);
    } catch (cause) {
      throw new Error(
        `forefetch: ${reason}() could not reach the store. This process delivers it when the store is back; until then, others may serve those entries.`,
        { cause },
      );
    }
    this.context.events.emit('invalidated', { ...NOWHERE, reason });
  }

  async warm(round: Round): Promise<WarmSummary> {
    const { settings, routes, closed } = this.context;
    if (closed) throw new Error('forefetch: warm() was called after close().');
    if (!routes.app && !settings.redis) {
      throw new Error(
        'forefetch: warm() needs the app. Call attach(app) and add the routes first.',
      );
    }
    await this.#started();
    return this.#warmer.warm(round);
  }

  async stats(): Promise<Stats> {
    await this.#started();
    return this.monitor.stats();
  }

  /** What the shared model holds. It needs no app, and no `learn` option in this process. */
  async learned(): Promise<LearnedRule[]> {
    await this.ready();
    return this.#learner.rules();
  }

  async startWorker(concurrency: number | undefined): Promise<void> {
    if (!this.context.routes.app) {
      throw new Error('forefetch: startWorker() needs the app. Call attach(app) first.');
    }
    if (concurrency !== undefined) this.#prefetcher.slots.size = concurrency;
    await this.ready();
    await this.#startWorker().ready();
    await this.monitor.announce();
  }

  /** A later call may shorten the drain of an earlier one. */
  close(drain: number): Promise<void> {
    const limit = setTimeout(() => this.#prefetcher.abort(), drain);
    this.#closing ??= this.#close(drain);
    return this.#closing.finally(() => clearTimeout(limit));
  }

  /** Resolves once the first attempts to connect have succeeded or been given up. */
  async #started(): Promise<void> {
    await this.#backend.guard?.started();
    await until(() => this.#backend.queue.connected || performance.now() > this.#createdAt + 2000);
  }

  #startWorker(): Worker {
    const { settings, rules, keyring, events, store, notes, trail } = this.context;
    if (!this.#worker) this.#backend.schedules.serve((schedule) => this.#warmer.repeat(schedule));
    return (this.#worker ??= new Worker({
      consumer: this.#backend.queue.consume(),
      planner: new Planner(settings, rules, events, (job, work) => this.#learner.plan(job, work)),
      prefetcher: this.#prefetcher,
      trail,
      answer: (reply, running) => answer(notes, reply, running),
      deadline: settings.deadline,
      now: () => store.now(),
      keyring,
      events,
    }));
  }

  async #close(drain: number): Promise<void> {
    const { outbox } = this.context;
    const { store, queue, schedules } = this.#backend;
    this.context.closed = true;
    clearInterval(this.#sweeper);
    clearInterval(this.#reviewer);
    this.#lag?.close();
    // A frozen queue still counts as connected.
    const limit = performance.now() + FLUSH_MS;
    await until(() => !outbox.busy || !this.#connected || performance.now() > limit);
    outbox.close();
    if (this.#worker) {
      // With Redis away, a finished job cannot be reported; that must not keep the process alive.
      const drained = this.#worker.drain();
      await Promise.race([drained, this.#prefetcher.quiet()]);
      await within(Math.min(drain, 1000) + 200, drained).catch(() => undefined);
      await this.#worker.close();
    }
    await this.#prefetcher.quiet();
    await this.monitor.close();
    await this.#learner.close(this.#connected ? 3 * FLUSH_MS : 0);
    await schedules.close();
    await Promise.all([queue.close(), store.close()]);
  }
}

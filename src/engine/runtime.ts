import { setTimeout as sleep } from 'node:timers/promises';
import { openBackend, type Backend } from '../backends/index.js';
import type { Invalidation, Store } from '../backends/store.js';
import type { Purge } from '../cdn/keys.js';
import { ValuesOnCdn } from '../cdn/values.js';
import { until, within } from '../config/timing.js';
import { Deliveries } from '../delivery/deliveries.js';
import type { Codec } from '../entries/codec.js';
import { Entries } from '../entries/entries.js';
import { Notes } from '../entries/notes.js';
import { NOWHERE } from '../events/events.js';
import { Outbox } from '../jobs/outbox.js';
import { Progress } from '../jobs/progress.js';
import type { LearnedRule } from '../learning/index.js';
import { Monitor } from '../monitor/monitor.js';
import { RecentJobs } from '../monitor/recent-jobs.js';
import type { Stats } from '../monitor/types.js';
import { SeenTargets } from '../request/seen-targets.js';
import { ClientLoad } from '../worker/limit/client-load.js';
import { MAX_LAG_WAITS } from '../worker/prefetcher.js';
import type { Round, WarmSummary } from '../worker/warm/options.js';
import type { Basics } from './basics.js';
import { wireRequests, type Requests } from './requests.js';
import { wireTrack, type Track } from './track.js';
import { Workers } from './workers.js';
import { GraphQLDocuments } from '../entries/graphql-documents.js';
import { EarlyStarts } from '../learning/live/early-starts.js';
import { EVERYTHING, invalidationOf, tagToken } from '../entries/invalidation.js';
import { StoredValues } from '../values/stored.js';
import { hasWorkers } from '../config/backend.js';

const SWEEP_MS = 1000;
const REVIEW_MS = 250;
/** How long `close` waits for the last jobs to reach the queue. */
const FLUSH_MS = 1000;

/** The connections and timers of an enabled engine, from start to close. */
export class Runtime {
  readonly requests: Requests;
  readonly deliveries: Deliveries;
  readonly monitor: Monitor;
  readonly values: StoredValues;
  readonly valuesOnCdn: ValuesOnCdn;
  readonly #track: Track | undefined;
  readonly #backend: Backend;
  readonly #outbox: Outbox;
  readonly #seenTargets: SeenTargets;
  readonly #earlyStarts: EarlyStarts;
  readonly #clients: ClientLoad;
  readonly #workers: Workers;
  readonly #timers: NodeJS.Timeout[];
  #reviewing = false;
  #closed = false;
  #closing: Promise<void> | undefined;

  constructor(
    private readonly basics: Basics,
    custom: { store: Store | undefined; codec: Codec | undefined },
  ) {
    const { settings, keyring, routes, events } = basics;
    const outbox = (this.#outbox = new Outbox(settings, keyring, events, () => this.#backend));
    const hasApp = () => routes.router !== undefined;
    const backend = openBackend({ ...basics, store: custom.store, hasApp }, (batch, why) =>
      outbox.dropped(batch, why),
    );
    this.#backend = backend;
    const { store, ledger } = backend;
    const notes = new Notes(store, keyring);
    const recentJobs = new RecentJobs(notes);
    if (settings.debug) outbox.onSend = (job) => recentJobs.begin(job);
    // A mark has to outlast every job that was triggered before it.
    const markTtl = settings.deadline + MAX_LAG_WAITS * settings.replicaLag + 1000;
    const entries = new Entries(store, keyring, markTtl, custom.codec);
    const seenTargets = new SeenTargets({ routes, ledger, keyring, now: () => store.now() });
    this.#seenTargets = seenTargets;
    this.monitor = new Monitor({
      ...basics,
      backend,
      state: () => ({
        attached: hasApp(),
        worker: this.#workers.started && !this.#closed,
        needsWorker: basics.rules.rules.length > 0 || settings.learn || outbox.hasSent,
        throttled: this.#workers.governor.throttled,
        capacity: this.#workers.capacity,
      }),
    });

    const { tally, recent } = this.monitor;
    const documents = new GraphQLDocuments(notes, keyring);
    const earlyStarts = (this.#earlyStarts = new EarlyStarts(ledger, keyring, () => store.now()));
    const clients = (this.#clients = new ClientLoad(tally.row({}), settings.timeout));
    const onCdn = (this.valuesOnCdn = new ValuesOnCdn(store, keyring, hasApp));
    this.#track =
      settings.track && wireTrack(settings.track, { ...basics, store, notes, onCdn, tally });
    const { tracker, tracking, writingRoutes, counts } = this.#track ?? {};
    entries.watch = tracker && {
      around: (lookup) => tracker.afterDrops(lookup),
      storing: (key) => tracker.storing.get(key),
      onOutdated: (tags, storedAt) => counts?.outdated(tags, storedAt),
    };
    if (tracker) clients.queuedForPool = () => tracker.queued;
    const common = {
      ...basics,
      clients,
      documents,
      earlyStarts,
      outbox,
      tally,
      recentJobs,
      seenTargets,
      isClosed: () => this.#closed,
    };
    const dropTags = (tags: string[] | undefined) => this.#dropTags(tags);
    const { stored } = this.monitor.clearings;
    this.requests = wireRequests({ ...common, store, stored, entries, tracking, dropTags });
    this.values = new StoredValues({
      ...common,
      entries,
      tracker,
      dropTags: (tags) => this.#dropTags(tags, () => onCdn.mayBeHeld()),
      onResponse: () => onCdn.used(),
      now: () => store.now(),
    });
    const progress = new Progress(notes);
    this.#workers = new Workers({ ...common, backend, notes, recent, progress, writingRoutes });
    const { identity, channels } = this.requests;
    const { errands } = this.#workers;
    this.deliveries = new Deliveries({
      ...common,
      identity,
      channels,
      progress,
      errands,
      now: () => store.now(),
    });
    this.#timers = [
      setInterval(() => void this.#review(), REVIEW_MS).unref(),
      setInterval(() => this.#sweep(), SWEEP_MS).unref(),
    ];
    if (!hasWorkers(settings.backend, settings.queueRedis)) this.#workers.start();
  }

  get #connected(): boolean {
    return this.#backend.queue.connected && (this.#backend.guard?.serving ?? true);
  }

  get healthy(): boolean {
    return this.#connected && this.#workers.started && !this.#closed;
  }

  async ready(): Promise<void> {
    await this.#track?.tracker.ready();
    await until(() => this.#closed || this.#connected);
    if (this.#closed) throw new Error('forefetch: the engine was closed.');
  }

  async idle(): Promise<void> {
    const outbox = this.#outbox;
    const quiet = async () => {
      await this.#track?.tracker.drops.pending;
      if (outbox.busy || this.#workers.warmer.busy || this.deliveries.busy) return false;
      const depth = await within(1000, this.#backend.queue.depth()).catch(() => undefined);
      return depth?.waiting === 0 && depth.running === 0 && !outbox.busy;
    };
    // Asked twice: a response that has just been received may not have queued its job yet.
    await until(async () => this.#closed || ((await quiet()) && (await sleep(5, true)) && quiet()));
  }

  async invalidate(
    invalidation: Invalidation,
    reason: 'invalidate' | 'clear',
    purge: Purge,
    isOnCdn?: () => Promise<boolean>,
  ): Promise<void> {
    const { store, guard } = this.#backend;
    const { purges } = this.basics;
    if (this.#closed) throw new Error(`forefetch: ${reason}() was called after close().`);
    try {
      if (guard?.open) await guard.started();
      await store.invalidate({ ...invalidation, lasting: true });
    } catch (cause) {
      purges?.defer(purge);
      throw new Error(
        `forefetch: ${reason}() could not reach the store. This process delivers it when the store is back; until then, others may serve those entries.${purges ? ' The CDN was not purged, and will be then.' : ''}`,
        { cause },
      );
    }
    this.monitor.clearings.note(invalidation, purge);
    this.basics.events.emit('invalidated', { ...NOWHERE, reason });
    if (purges && (!isOnCdn || (await isOnCdn()))) await purges.dropped(purge, reason);
  }

  #dropTags(tags: string[] | undefined, isOnCdn?: () => Promise<boolean>): Promise<void> {
    if (!tags) return this.invalidate(EVERYTHING, 'clear', 'all');
    const invalidation = invalidationOf(this.basics.keyring, tags.map(tagToken));
    return this.invalidate(invalidation, 'invalidate', { tags }, isOnCdn);
  }

  async warm(round: Round): Promise<WarmSummary> {
    const { settings, routes } = this.basics;
    if (this.#closed) throw new Error('forefetch: warm() was called after close().');
    if (!routes.router && settings.backend === 'embedded') {
      throw new Error(
        'forefetch: warm() needs the app. Call attach(app) and add the routes first.',
      );
    }
    await this.#started();
    return this.#workers.warmer.warm(round);
  }

  async stats(): Promise<Stats> {
    await this.#started();
    return this.monitor.stats();
  }

  /** What the shared model holds. It needs no app, and no `learn` option in this process. */
  async learned(): Promise<LearnedRule[]> {
    await this.ready();
    return (await this.#workers.learner()).rules();
  }

  /** With what the other processes have seen, if the back end is in reach. */
  async seenTargets(): Promise<SeenTargets> {
    await this.#started();
    await this.#seenTargets.refresh();
    return this.#seenTargets;
  }

  async startWorker(concurrency: number | undefined): Promise<void> {
    if (!this.basics.routes.router) {
      throw new Error('forefetch: startWorker() needs the app. Call attach(app) first.');
    }
    if (concurrency !== undefined) this.#workers.prefetcher.slots.size = concurrency;
    await this.ready();
    await this.#workers.start().ready();
    await this.monitor.announce();
  }

  /** A later call may shorten the drain of an earlier one. */
  close(drain: number): Promise<void> {
    const limit = setTimeout(() => this.#workers.prefetcher.abort(), drain);
    this.#closing ??= this.#close(drain);
    return this.#closing.finally(() => clearTimeout(limit));
  }

  /** Resolves once the first attempts to connect have succeeded or been given up. */
  async #started(): Promise<void> {
    await this.#backend.guard?.started();
    await until(
      () =>
        this.#backend.queue.connected ||
        performance.now() > (this.#backend.guard?.loadedAt ?? 0) + 2000,
    );
  }

  async #review(): Promise<void> {
    this.#clients.review();
    if (this.#reviewing || !this.#backend.queue.connected) return;
    this.#reviewing = true;
    await this.#workers.review(() => this.monitor.flush());
    this.#reviewing = false;
  }

  #sweep(): void {
    this.#track?.tracker.sweep();
    this.#track?.counts.drops.sweep();
    if (!this.#connected) return;
    this.#track?.writingRoutes.renew();
    // Expired jobs must go even when no worker is alive and nothing more is added.
    this.#backend.queue.depth().catch(() => undefined);
    void this.#seenTargets.renew();
    this.basics.purges?.resume();
    this.valuesOnCdn.announce();
    if (this.basics.settings.learn) void this.#earlyStarts.refresh();
    this.#workers.keepInStep();
  }

  async #close(drain: number): Promise<void> {
    const { store, queue, schedules } = this.#backend;
    this.#closed = true;
    for (const timer of this.#timers) clearInterval(timer);
    // A frozen queue still counts as connected.
    const limit = performance.now() + FLUSH_MS;
    await until(() => !this.#outbox.busy || !this.#connected || performance.now() > limit);
    this.#outbox.close();
    const end = performance.now() + drain;
    await this.#workers.stop(drain);
    if (this.#track) {
      // A script may have written before the store was first reached.
      await this.#backend.guard?.started();
      await this.#track.tracker.close();
    }
    await this.basics.purges?.close(Math.max(0, end - performance.now()));
    await this.monitor.close();
    await this.#workers.closeLearner(this.#connected ? 3 * FLUSH_MS : 0);
    await schedules.close();
    await Promise.all([queue.close(), store.close()]);
    await this.#backend.close?.();
  }
}

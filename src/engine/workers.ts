// Wires the parts that turn jobs into prefetches.
import type { Backend } from '../backends/index.js';
import { within } from '../config/timing.js';
import type { Notes } from '../entries/notes.js';
import { isHint } from '../jobs/job.js';
import type { Outbox } from '../jobs/outbox.js';
import type { Progress } from '../jobs/progress.js';
import type { Host } from '../jobs/run.js';
import type { Learner } from '../learning/live/learner.js';
import { LEARNED } from '../learning/watched.js';
import type { Report } from '../monitor/presence.js';
import type { Recent } from '../monitor/recent.js';
import type { RecentJobs } from '../monitor/recent-jobs.js';
import type { Tally } from '../monitor/tally.js';
import type { SeenTargets } from '../request/seen-targets.js';
import { Errands } from '../worker/errands.js';
import { Budget } from '../worker/governor/budget.js';
import { Governor } from '../worker/governor/governor.js';
import type { ClientLoad } from '../worker/limit/client-load.js';
import { Planner } from '../worker/planner.js';
import { Prefetcher } from '../worker/prefetcher.js';
import { QuotaGuard } from '../worker/quota.js';
import { RotationGuard } from '../worker/rotation.js';
import { answer, askWorker } from '../worker/warm/relay.js';
import { Repeats } from '../worker/warm/repeats.js';
import { Warmer } from '../worker/warm/warmer.js';
import { Worker } from '../worker/worker.js';
import type { WritingRoutes } from '../track/writing-routes.js';
import type { Basics } from './basics.js';
import type { GraphQLDocuments } from '../entries/graphql-documents.js';
import type { EarlyStarts } from '../learning/live/early-starts.js';

export interface WorkersParts extends Basics {
  backend: Backend;
  notes: Notes;
  outbox: Outbox;
  tally: Tally;
  clients: ClientLoad;
  recentJobs: RecentJobs;
  recent: Recent;
  progress: Progress;
  seenTargets: SeenTargets;
  documents: GraphQLDocuments;
  earlyStarts: EarlyStarts;
  writingRoutes: WritingRoutes | undefined;
  isClosed: () => boolean;
}

export class Workers {
  readonly governor: Governor;
  readonly prefetcher: Prefetcher;
  readonly warmer: Warmer;
  readonly errands: Errands;
  readonly #rotation: RotationGuard;
  readonly #now = () => this.parts.backend.store.now();
  readonly #host: Host;
  #learner: Promise<Learner> | undefined;
  #worker: Worker | undefined;
  #reviews = 0;

  constructor(private readonly parts: WorkersParts) {
    const { settings, keyring, routes, events, problems, notes, outbox, tally, seenTargets } =
      parts;
    const { schedules } = parts.backend;
    const now = this.#now;
    const host: Host = (this.#host = {
      destinationOf: (method, path) => seenTargets.find(method, path),
      refresh: settings.backend === 'embedded' ? undefined : () => seenTargets.refresh(),
      routeOf: (method, path) => routes.firstRoute(method, path),
      dispatch: (req, res, run) => routes.router?.dispatch(req, res, run),
    });
    const budget = settings.governor
      ? new Budget(settings.governor.budget, tally.row({}), now)
      : undefined;
    budget?.countUses(
      events,
      (rule) => parts.rules.get(rule)?.governed ?? (isHint(rule) || rule.startsWith(LEARNED)),
    );
    const governor = (this.governor = new Governor(settings.governor, budget, tally, events, now));
    const rotation = (this.#rotation = new RotationGuard(settings, problems, notes));
    const framework = () => routes.router?.framework ?? 'express';
    const quota = new QuotaGuard({ settings, keyring, problems, framework });
    const guards = { governor, rotation, quota };
    this.prefetcher = new Prefetcher({ ...parts, host, now, ...guards });
    this.errands = new Errands({ settings, host, now, ...guards });
    const relay = { outbox, notes, deadline: settings.deadline };
    this.warmer = new Warmer({
      repeats: new Repeats(schedules, keyring),
      events,
      now,
      run: async (request) => {
        if (parts.isClosed()) return { kind: 'dropped', reason: 'closing' };
        return routes.router ? this.prefetcher.run(request) : askWorker(relay, request);
      },
    });
  }

  get started(): boolean {
    return this.#worker !== undefined;
  }

  get capacity(): Report['capacity'] {
    const { limiter, size } = this.prefetcher.slots;
    return (
      this.#worker && {
        limit: limiter.limit,
        concurrency: size,
        budgetUsed: this.governor.budget?.used(),
      }
    );
  }

  /** Loaded on use. */
  readonly learner = (): Promise<Learner> =>
    (this.#learner ??= import('../learning/live/learner.js').then(({ Learner }) => {
      const { ledger } = this.parts.backend;
      return new Learner({ ...this.parts, ledger, host: this.#host, now: this.#now });
    }));

  /** Shares what was learned last. Never rejects. */
  async closeLearner(patience: number): Promise<void> {
    await this.#learner?.then((learner) => learner.close(patience)).catch(() => undefined);
  }

  /** Flushes this process's figures and, in a worker, goes by those of all. Call four times a second. */
  async review(flush: () => Promise<void>): Promise<void> {
    const { clients, tally } = this.parts;
    const { budget } = this.governor;
    // An idle worker looks once a second.
    const looks = this.#worker && (this.governor.isActive || this.#reviews++ % 4 === 0);
    if (looks) {
      for (const counter of ['votes', 'slowVotes']) tally.row({}).add(counter, 0);
      budget?.settle();
    }
    await Promise.allSettled([this.governor.review(), flush()]);
    if (!looks) return;
    clients.hear();
    budget?.mark();
  }

  /** Takes jobs from now on. Safe to call twice. */
  start(): Worker {
    if (this.#worker) return this.#worker;
    const { parts, prefetcher } = this;
    const { settings, notes, backend } = parts;
    // So that the first job does not wait for it. That job reports a failure.
    if (settings.learn) this.learner().catch(() => undefined);
    prefetcher.slots.limiter.start();
    backend.schedules.serve((schedule) => this.warmer.repeat(schedule));
    return (this.#worker = new Worker({
      ...parts,
      consumer: backend.queue.consume(),
      planner: new Planner({ ...parts, learner: this.learner }),
      prefetcher,
      answer: (reply, running) => answer(notes, reply, running),
      now: this.#now,
    }));
  }

  /** Exchanges with the other processes what each has found out about the app. */
  keepInStep(): void {
    if (!this.#worker || this.parts.settings.backend === 'embedded') return;
    void this.#rotation.share();
    void this.parts.seenTargets.refresh();
  }

  async stop(drain: number): Promise<void> {
    if (this.#worker) {
      // With the queue away, a finished job cannot be reported; that must not keep the process alive.
      const drained = this.#worker.drain();
      await Promise.race([drained, this.prefetcher.quiet()]);
      await within(Math.min(drain, 1000) + 200, drained).catch(() => undefined);
      await this.#worker.close();
    }
    await this.prefetcher.quiet();
    this.prefetcher.close();
    this.errands.close();
  }
}

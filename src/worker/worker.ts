import type { Consumer, Delivery } from '../backends/queue.js';
import type { Keyring } from '../entries/keyring.js';
import type { Recent } from '../monitor/recent.js';
import type { Plan, RecentJobs } from '../monitor/recent-jobs.js';
import { NOWHERE } from '../events/events.js';
import { messageOf } from '../events/log.js';
import { openJobs, type Job } from '../jobs/job.js';
import { Chain, type ChainParts } from './chain.js';
import type { Progress } from '../jobs/progress.js';
import type { Outcome } from '../jobs/run.js';

export interface WorkerParts extends ChainParts {
  consumer: Consumer;
  keyring: Keyring;
  recentJobs: RecentJobs;
  recent: Recent;
  progress: Progress;
  /** Tells whoever asked for a warming how it went. */
  answer(reply: string, running: Promise<Outcome>): Promise<void>;
}

const UNREADABLE =
  'a job could not be opened. It is damaged, or was sealed with a secret that this worker lacks: give every process the same PREFETCH_SECRET.';

/** Takes jobs from the queue while there is room to run their targets. */
export class Worker {
  readonly #work = new Set<Promise<void>>();
  readonly #loop: Promise<void>;
  #planning = 0;
  #stopped = false;
  #wake: (() => void) | undefined;

  constructor(private readonly parts: WorkerParts) {
    parts.prefetcher.onRoom = () => this.#wake?.();
    this.#loop = this.#takeJobs();
  }

  ready(): Promise<void> {
    return this.parts.consumer.ready();
  }

  /** Takes no more jobs, and resolves when those it has are over. */
  async drain(): Promise<void> {
    this.#stopped = true;
    this.parts.consumer.stop();
    this.#wake?.();
    await this.#loop;
    await Promise.all(this.#work);
  }

  close(): Promise<void> {
    return this.parts.consumer.close();
  }

  async #takeJobs(): Promise<void> {
    const { consumer, prefetcher } = this.parts;
    while (!this.#stopped) {
      const { slots } = prefetcher;
      const full = this.#planning + slots.load >= slots.size;
      if (full && (this.#planning > 0 || !slots.wantsBetter)) {
        await new Promise<void>((resolve) => (this.#wake = resolve));
        continue;
      }
      const delivery = await consumer.next();
      if (!delivery) continue;
      const work = this.#runBatch(delivery).finally(() => this.#work.delete(work));
      this.#work.add(work);
    }
  }

  async #runBatch(delivery: Delivery): Promise<void> {
    const { keyring, events } = this.parts;
    const jobs = openJobs(keyring, delivery.batch);
    const expired = this.parts.now() >= delivery.batch.expiresAt;
    if (jobs === 'newer-format' && !expired) return delivery.leave();
    if (typeof jobs !== 'string') await Promise.all(jobs.map((job) => this.#runJob(job)));
    else if (jobs === 'newer-format') events.emit('dropped', { ...NOWHERE, reason: 'deadline' });
    else events.emit('failed', { ...NOWHERE, stage: 'job', reason: jobs, detail: UNREADABLE });
    await delivery.done();
  }

  async #runJob(job: Job): Promise<void> {
    const { events, planner, settings } = this.parts;
    const { work } = job;
    const about = { rule: job.rule, route: job.route };
    if (this.parts.now() >= job.queuedAt + settings.deadline) {
      return events.emit('dropped', { ...about, reason: 'deadline' });
    }
    let runs: Promise<unknown>[] = [];
    const report = job.channel
      ? this.parts.progress.report(job.channel, job.triggeredAt)
      : undefined;
    this.#planning += 1;
    try {
      const skips: Plan['skips'] = [];
      const chain = new Chain(this.parts, job);
      if (report) chain.onStart.push((started) => report.add(started));
      chain.start(await planner.plan(job, skips));
      runs =
        work.kind === 'warm'
          ? chain.started.map(({ outcome }) => this.parts.answer(work.reply, outcome))
          : [];
      runs.push(chain.settled().then(() => this.parts.recent.addChain(job, chain.started)));
      if (job.trail) runs.push(this.parts.recentJobs.follow(job.trail, skips, chain));
    } catch (error) {
      events.emit('failed', { ...about, stage: 'job', reason: 'error', detail: messageOf(error) });
    }
    this.#planning -= 1;
    this.#wake?.();
    await Promise.all(runs);
    await report?.end();
  }
}

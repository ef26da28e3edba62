import { setTimeout as sleep } from 'node:timers/promises';
import type { Job, Worker } from 'bullmq';
import { uniqueId } from '../../config/ids.js';
import { within } from '../../config/timing.js';
import { LEAVE_MS, type Consumer, type Delivery } from '../queue.js';
import { fromJob } from './batch.js';

const LOCK_MS = 4000;

export const WORKER_OPTIONS = {
  autorun: false,
  skipVersionCheck: true,
  lockDuration: LOCK_MS,
  drainDelay: 1,
  removeOnComplete: { count: 0 },
  removeOnFail: { count: 0 },
};

/** What differs between BullMQ's back ends. */
export interface JobSource {
  connected(): boolean;
  /** Waits a while for a job. */
  take(token: string): Promise<Job<unknown> | undefined>;
  hangUp(): void;
}

type BullWorker = Pick<Worker, 'waitUntilReady' | 'close' | 'extendJobLocks'> & {
  on(event: 'error', listener: (error: Error) => void): unknown;
};

/** Takes jobs one at a time, when the worker has room, which BullMQ's own loop cannot know. */
export class BullConsumer implements Consumer {
  readonly #token = uniqueId();
  readonly #held = new Set<string>();
  readonly #renewal = setInterval(() => this.#renewLocks(), LOCK_MS / 4).unref();
  #stopped = false;
  #interrupt: (() => void) | undefined;

  constructor(
    private readonly worker: BullWorker,
    private readonly onError: (error: Error) => void,
    private readonly source: JobSource,
  ) {
    worker.on('error', (error) => this.#report(error));
  }

  ready(): Promise<void> {
    return this.worker.waitUntilReady();
  }

  next(): Promise<Delivery | undefined> {
    if (this.#stopped) return Promise.resolve(undefined);
    return new Promise((resolve) => {
      this.#interrupt = () => resolve(undefined);
      void this.#take().then(resolve);
    });
  }

  stop(): void {
    this.#stopped = true;
    this.#interrupt?.();
  }

  async close(): Promise<void> {
    clearInterval(this.#renewal);
    await within(1000, this.worker.close(true)).catch(() => undefined);
    this.source.hangUp();
  }

  async #take(): Promise<Delivery | undefined> {
    try {
      const job = await this.source.take(this.#token);
      if (!job) return undefined;
      if (this.#stopped) await job.moveToWait(this.#token);
      else return this.#deliver(job);
    } catch (error) {
      this.#report(error as Error);
      await sleep(250, undefined, { ref: false });
    }
    return undefined;
  }

  #deliver(job: Job<unknown>): Delivery {
    const id = String(job.id);
    this.#held.add(id);
    const end = async (move: Promise<unknown>) => {
      this.#held.delete(id);
      await move.catch((error: Error) => this.#report(error));
    };
    return {
      batch: fromJob(id, job.data),
      done: () => end(job.moveToCompleted(null, this.#token, false)),
      leave: () => end(job.moveToDelayed(Date.now() + LEAVE_MS, this.#token)),
    };
  }

  #renewLocks(): void {
    const ids = [...this.#held];
    if (ids.length === 0 || !this.source.connected()) return;
    const tokens = ids.map(() => this.#token);
    this.worker.extendJobLocks(ids, tokens, LOCK_MS).catch((error: Error) => this.#report(error));
  }

  #report(error: Error): void {
    if (!this.#stopped) this.onError(error);
  }
}

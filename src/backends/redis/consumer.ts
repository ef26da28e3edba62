import { setTimeout as sleep } from 'node:timers/promises';
import { Worker, type Job } from 'bullmq';
import { uniqueId } from '../../config/ids.js';
import { within } from '../../config/timing.js';
import { LEAVE_MS, type Consumer, type Delivery } from '../queue.js';
import { fromJob } from './batch.js';
import { hangUp, withCopies, type Client } from './connection.js';

const LOCK_MS = 4000;

/** Takes jobs one at a time, when the worker has room, which BullMQ's own loop cannot know. */
export class RedisConsumer implements Consumer {
  readonly #worker: Worker<unknown>;
  readonly #connections: Client[];
  readonly #token = uniqueId();
  readonly #held = new Set<string>();
  readonly #renewal = setInterval(() => this.#renewLocks(), LOCK_MS / 4).unref();
  #stopped = false;
  #interrupt: (() => void) | undefined;

  constructor(
    private readonly client: Client,
    name: string,
    prefix: string,
    private readonly onError: (error: Error) => void,
  ) {
    this.#connections = withCopies(client);
    this.#worker = new Worker(name, null, {
      connection: client,
      prefix,
      autorun: false,
      skipVersionCheck: true,
      lockDuration: LOCK_MS,
      drainDelay: 1,
      removeOnComplete: { count: 0 },
      removeOnFail: { count: 0 },
    });
    this.#worker.on('error', (error) => this.#report(error));
  }

  ready(): Promise<void> {
    return this.#worker.waitUntilReady();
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
    await within(1000, this.#worker.close(true)).catch(() => undefined);
    // BullMQ reopens a stuck connection even if it was closed meanwhile, and the process lives on.
    for (const connection of this.#connections) hangUp(connection);
  }

  async #take(): Promise<Delivery | undefined> {
    try {
      const job = (await this.#worker.getNextJob(this.#token)) as Job<unknown> | undefined;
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
    if (ids.length === 0 || this.client.status !== 'ready') return;
    const tokens = ids.map(() => this.#token);
    this.#worker.extendJobLocks(ids, tokens, LOCK_MS).catch((error: Error) => this.#report(error));
  }

  #report(error: Error): void {
    if (!this.#stopped) this.onError(error);
  }
}

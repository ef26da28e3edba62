import { Queue as BullQueue, Worker } from 'bullmq';
import type { RedisSource } from '../../config/redis-source.js';
import { until, within } from '../../config/timing.js';
import type { Schedule, Schedules } from '../schedules.js';
import { connect, hangUp, withCopies, type Client } from './connection.js';

const NAME = 'warm';
const LOOK_MS = 1000;
const PATIENCE_MS = 5000;

/** BullMQ's job scheduler, on a queue of its own: a round is not subject to `deadline`. */
export class RedisSchedules implements Schedules {
  #looking: NodeJS.Timeout | undefined;
  #worker: Worker | undefined;
  #connections: Client[] = [];

  constructor(
    private client: Client,
    private source: RedisSource,
    private readonly prefix: string,
  ) {}

  moveTo(client: Client, source: RedisSource): void {
    this.client = client;
    this.source = source;
  }

  ids(): Promise<string[]> {
    return this.#withQueue(async (queue) => (await queue.getJobSchedulers()).map(({ key }) => key));
  }

  async set(schedule: Schedule, every: number): Promise<void> {
    const opts = { removeOnComplete: true, removeOnFail: true, stackTraceLimit: 0 };
    const repeat = { every, startDate: Date.now() + every };
    await this.#withQueue(async (queue) => {
      // An update keeps the old interval's offset, which can put the next round far off.
      await queue.removeJobScheduler(schedule.id);
      await queue.upsertJobScheduler(schedule.id, repeat, { data: schedule, opts });
    });
  }

  async remove(id: string): Promise<void> {
    await this.#withQueue((queue) => queue.removeJobScheduler(id));
  }

  /** Most apps have no schedule, so the connections that rounds need wait until there is one. */
  serve(round: (schedule: Schedule) => Promise<void>): void {
    this.#looking = setInterval(() => {
      this.client.exists(`${this.prefix}:${NAME}:repeat`).then(
        (found) => found && this.#looking && this.#work(round),
        () => undefined,
      );
    }, LOOK_MS).unref();
  }

  async close(): Promise<void> {
    this.#stopLooking();
    if (this.#worker) await within(1000, this.#worker.close(true)).catch(() => undefined);
    for (const connection of this.#connections) hangUp(connection);
  }

  #work(round: (schedule: Schedule) => Promise<void>): void {
    this.#stopLooking();
    // The job queue's connections report an outage.
    const connection = connect(this.source, 'sleepy', () => undefined);
    this.#connections = withCopies(connection);
    this.#worker = new Worker<Schedule>(NAME, ({ data }) => round(data), {
      connection,
      prefix: this.prefix,
      skipVersionCheck: true,
      drainDelay: 1,
    }).on('error', () => undefined);
  }

  #stopLooking(): void {
    clearInterval(this.#looking);
    this.#looking = undefined;
  }

  async #withQueue<T>(use: (queue: BullQueue) => Promise<T>): Promise<T> {
    const limit = performance.now() + PATIENCE_MS;
    await until(() => this.client.status === 'ready' || performance.now() > limit);
    if (this.client.status !== 'ready') throw new Error('Redis is not connected');
    const queue = new BullQueue(NAME, {
      connection: this.client,
      prefix: this.prefix,
      skipVersionCheck: true,
      streams: { events: { maxLen: 10 } },
    }).on('error', () => undefined);
    try {
      return await within(PATIENCE_MS, use(queue));
    } finally {
      await queue.close().catch(() => undefined);
    }
  }
}

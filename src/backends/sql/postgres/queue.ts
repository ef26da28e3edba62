import { PostgresConnection, PostgresQueueBackend, Queue as BullQueue, Worker } from 'bullmq';
import type { PostgresConnectionOptions, QueueBaseOptions } from 'bullmq';
import type { QueryResult } from 'pg';
import { fromJob, JOB_OPTIONS, LOST, toJob } from '../../bullmq/batch.js';
import { BullConsumer, WORKER_OPTIONS } from '../../bullmq/consumer.js';
import type { Batch, Consumer, Queue, QueueDepth, QueueLimits } from '../../queue.js';
import { JobAlerts } from './job-alerts.js';
import { withLiterals } from './literals.js';
import { types } from './parsers.js';
import type { Server } from './server.js';

export interface PostgresQueueOptions extends QueueLimits {
  name: string;
  onError: (error: Error) => void;
}

interface Trimmed {
  dropped: { reason: 'lost' | 'deadline' | 'queue-full'; id: string; data: unknown }[];
  waiting: number;
  running: number;
  oldest: number | null;
}

/** The schema is made and checked with forefetch's own. */
class SharedConnection extends PostgresConnection {
  override waitUntilReady(): Promise<void> {
    return Promise.resolve();
  }
}

/**
 * What BullMQ takes for a pool. It would set the search path once for each connection, which a
 * pooler does not keep, so here each statement brings its own. No job is worth a wait for the disk.
 */
function poolOn(server: Server): PostgresConnectionOptions {
  const settings = `SET LOCAL search_path TO ${server.schema}; SET LOCAL synchronous_commit TO off;`;
  const query = async (sql: string, values?: unknown[]) => {
    const text = settings + withLiterals(sql, values);
    const results = await server.run('background', (client) => client.query({ text, types }));
    return (results as unknown as QueryResult[]).at(-1);
  };
  const unused = () => undefined;
  return {
    query,
    connect: unused,
    end: unused,
    on: unused,
  };
}

const backendFactory = (name: string, options: QueueBaseOptions<PostgresConnectionOptions>) =>
  new PostgresQueueBackend(new SharedConnection(options.connection), name, options, false);

/** BullMQ's queue in PostgreSQL, with a cap. */
export class PostgresQueue implements Queue {
  readonly shards = 1;
  /** Notifications and locks go by a queue's name, across the whole database. */
  readonly #name: string;
  readonly #connection: PostgresConnectionOptions;
  readonly #bull;
  /** An upper bound of the waiting jobs, if no other process adds any. */
  #waiting = 0;
  #addedSinceTrim = 0;

  constructor(
    private readonly server: Server,
    private readonly options: PostgresQueueOptions,
  ) {
    this.#name = `${server.schema.slice(1, -1)}.${options.name}`;
    const connection = (this.#connection = poolOn(server));
    this.#bull = new BullQueue(this.#name, { connection, skipMetasUpdate: true }, backendFactory);
    this.#bull.on('error', () => undefined);
  }

  get connected(): boolean {
    return this.server.connected;
  }

  async add(batch: Batch): Promise<void> {
    const { id, data } = toJob(batch);
    await this.#bull.add('prefetch', data, { jobId: id, ...JOB_OPTIONS });
    // Counting takes a pass over the queue, so it waits until the cap may be near.
    const { maxQueued } = this.options;
    this.#addedSinceTrim += batch.size;
    if (this.#addedSinceTrim > Math.min(maxQueued / 20, maxQueued - this.#waiting))
      await this.depth();
  }

  async depth(): Promise<QueueDepth> {
    const { server, options } = this;
    this.#addedSinceTrim = 0;
    const [[json] = ['']] = await server.rows<[string]>(
      'background',
      `SELECT ${server.schema}.trim_queue($1, $2, $3, $4)`,
      [this.#name, options.now(), options.maxQueued, Date.now()],
    );
    const { dropped, waiting, running, oldest } = JSON.parse(json) as Trimmed;
    for (const { reason, id, data } of dropped) {
      if (reason === 'lost') options.onError(new Error(LOST));
      else options.onDrop(fromJob(id, data), reason);
    }
    this.#waiting = waiting;
    return { waiting, running, oldestExpiresAt: oldest ?? undefined };
  }

  consume(): Consumer {
    const options = { ...WORKER_OPTIONS, connection: this.#connection };
    const worker = new Worker(this.#name, null, options, backendFactory);
    const alerts = new JobAlerts(this.server, this.#name);
    let drained = false;
    return new BullConsumer(worker, this.options.onError, {
      connected: () => this.connected,
      take: async (token) => {
        if (drained) await alerts.next();
        const job = this.connected ? await worker.getNextJob(token, { block: false }) : undefined;
        drained = !job;
        return job;
      },
      hangUp: () => alerts.close(),
    });
  }

  async close(): Promise<void> {
    await this.#bull.close().catch(() => undefined);
  }
}

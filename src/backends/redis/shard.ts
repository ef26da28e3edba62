import { Queue as BullQueue } from 'bullmq';
import type { Batch, QueueDepth, QueueLimits } from '../queue.js';
import { fromJob, JOB_OPTIONS, LOST, toJob } from '../bullmq/batch.js';
import { defineScripts, type Client } from './connection.js';
import { trimQueue } from './lua/queue.js';

/** A job's key outlives its deadline by this much, for when no process is left to remove it. */
const ORPHAN_MS = 600_000;

const QUEUE_KEYS = ['id', 'meta', 'marker', 'wait', 'active', 'delayed'];

export interface ShardOptions extends QueueLimits {
  name: string;
  version?: string | undefined;
  onError(error: Error): void;
}

/** One BullMQ queue, with its cap. The hash tag in `prefix` keeps it on one node of a cluster. */
export class Shard {
  readonly #scripts;
  #bull: BullQueue | undefined;

  constructor(
    private readonly client: Client,
    readonly prefix: string,
    private readonly options: ShardOptions,
  ) {
    this.#scripts = defineScripts(client, { trimQueue });
  }

  async add(batch: Batch): Promise<void> {
    const { id, data } = toJob(batch);
    await (await this.#queue()).add('prefetch', data, { jobId: id, ...JOB_OPTIONS });
    const ttl = Math.ceil(batch.expiresAt - this.options.now()) + ORPHAN_MS;
    await this.#trim(id, batch.size, ttl);
  }

  depth(): Promise<QueueDepth> {
    // A version's queue goes when its last process has.
    for (const name of this.options.version === undefined ? [] : QUEUE_KEYS) {
      const key = `${this.prefix}:${this.options.name}:${name}`;
      this.client.pexpire(key, ORPHAN_MS).catch(() => undefined);
    }
    return this.#trim();
  }

  async close(): Promise<void> {
    await this.#bull?.close().catch(() => undefined);
  }

  /** Made while connected, and anew if that fails: BullMQ never retries its first contact. */
  async #queue(): Promise<BullQueue> {
    if (this.client.status !== 'ready') throw new Error('Redis is not connected');
    const bull = (this.#bull ??= new BullQueue(this.options.name, {
      connection: this.client,
      prefix: this.prefix,
      skipVersionCheck: true,
      streams: { events: { maxLen: 10 } },
    }).on('error', () => undefined));
    try {
      await bull.waitUntilReady();
      return bull;
    } catch (error) {
      this.#bull = undefined;
      void bull.close().catch(() => undefined);
      throw error;
    }
  }

  async #trim(...added: (string | number)[]): Promise<QueueDepth> {
    const base = `${this.prefix}:${this.options.name}:`;
    const keys = ['wait', 'active', 'delayed', 'bound'].map((name) => base + name);
    const limits = [this.options.now(), this.options.maxQueued];
    const reply = await this.#scripts.trimQueue(keys, base, ...limits, ...added);
    const [waiting, running, oldest, ...dropped] = (reply as unknown[]).map(String);
    for (let index = 0; index < dropped.length; index += 3) {
      const [reason, id, data = ''] = dropped.slice(index, index + 3);
      if (reason === 'lost') this.options.onError(new Error(LOST));
      else this.options.onDrop(fromJob(id, parse(data)), reason as 'deadline' | 'queue-full');
    }
    const oldestExpiresAt = oldest ? fromJob(oldest, undefined).expiresAt : undefined;
    return { waiting: Number(waiting), running: Number(running), oldestExpiresAt };
  }
}

function parse(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

import { Queue as BullQueue } from 'bullmq';
import type { RedisSource } from '../../config/options.js';
import type { Batch, Consumer, Queue, QueueDepth, QueueLimits } from '../queue.js';
import { fromJob, toJob } from './batch.js';
import { connect, defineScripts, mastersOf, type Client } from './connection.js';
import { RedisConsumer } from './consumer.js';
import { RedisLedger } from './ledger.js';
import { trimQueue } from './lua/queue.js';
import { RedisSchedules } from './schedules.js';

/** A job's key outlives its deadline by this much, for when no process is left to remove it. */
const ORPHAN_MS = 600_000;

const LOST = 'a worker stopped, or lost Redis, while it held jobs. They are not run again.';

export interface RedisQueueOptions extends QueueLimits {
  source: RedisSource;
  prefix: string;
  name: string;
  onError(error: Error): void;
  onEvicting(policy: string): void;
}

export class RedisQueue implements Queue {
  readonly schedules: RedisSchedules;
  /** On this connection, where it cannot hold up a lookup. */
  readonly ledger: RedisLedger;
  readonly #client: Client;
  readonly #prefix: string;
  readonly #scripts;
  #bull: BullQueue | undefined;

  constructor(private readonly options: RedisQueueOptions) {
    this.#prefix = `${options.prefix}:{${options.name}}`;
    this.#client = connect(options.source, 'prompt', (error) => options.onError(error));
    this.schedules = new RedisSchedules(this.#client, options.source, `${this.#prefix}:schedules`);
    this.ledger = new RedisLedger(this.#client, options.prefix);
    this.#scripts = defineScripts(this.#client, { trimQueue });
    this.#client.once('ready', () => void this.#checkEviction());
  }

  get connected(): boolean {
    return this.#client.status === 'ready';
  }

  async add(batch: Batch): Promise<void> {
    const { id, data } = toJob(batch);
    const keep = { removeOnComplete: true, removeOnFail: true, stackTraceLimit: 0 };
    await (await this.#queue()).add('prefetch', data, { jobId: id, lifo: true, ...keep });
    const ttl = Math.ceil(batch.expiresAt - this.options.now()) + ORPHAN_MS;
    await this.#trim(id, batch.size, ttl);
  }

  depth(): Promise<QueueDepth> {
    return this.#trim();
  }

  consume(): Consumer {
    const { source, name } = this.options;
    const onError = (error: Error) => this.options.onError(error);
    return new RedisConsumer(connect(source, 'patient', onError), name, this.#prefix, onError);
  }

  async close(): Promise<void> {
    this.#client.disconnect();
    await this.#bull?.close().catch(() => undefined);
  }

  /** Made while connected, and anew if that fails: BullMQ never retries its first contact. */
  async #queue(): Promise<BullQueue> {
    if (!this.connected) throw new Error('Redis is not connected');
    const bull = (this.#bull ??= new BullQueue(this.options.name, {
      connection: this.#client,
      prefix: this.#prefix,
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
    const base = `${this.#prefix}:${this.options.name}:`;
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

  async #checkEviction(): Promise<void> {
    const info = await mastersOf(this.#client)[0]
      ?.info('memory')
      .catch(() => '');
    const policy = /maxmemory_policy:(\S+)/.exec(info ?? '')?.[1];
    if (policy && policy !== 'noeviction') this.options.onEvicting(policy);
  }
}

function parse(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

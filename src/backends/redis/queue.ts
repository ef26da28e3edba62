import type { RedisSource } from '../../config/options.js';
import { consumeAll } from '../consume-all.js';
import type { Batch, Consumer, Queue, QueueDepth } from '../queue.js';
import { connect, mastersOf, type Client } from './connection.js';
import { RedisConsumer } from './consumer.js';
import { RedisLedger } from './ledger.js';
import { RedisSchedules } from './schedules.js';
import { Shard, type ShardOptions } from './shard.js';
import { shardTag } from './tags.js';

export interface RedisQueueOptions extends ShardOptions {
  source: RedisSource;
  prefix: string;
  shards: number;
  onEvicting(policy: string): void;
}

/** The queue's Redis: the shards of the queue, and all else that is off a request's path. */
export class RedisQueue implements Queue {
  readonly schedules: RedisSchedules;
  readonly ledger: RedisLedger;
  readonly shards: number;
  readonly #client: Client;
  readonly #shards: Shard[];

  constructor(private readonly options: RedisQueueOptions) {
    const { source, prefix, name, shards } = options;
    const client = (this.#client = connect(source, 'prompt', (error) => options.onError(error)));
    const each = { ...options, maxQueued: Math.ceil(options.maxQueued / shards) };
    this.shards = shards;
    this.#shards = Array.from(
      { length: shards },
      (_, index) => new Shard(client, `${prefix}:{${shardTag(name, index)}}`, each),
    );
    this.schedules = new RedisSchedules(client, source, `${prefix}:{${name}}:schedules`);
    this.ledger = new RedisLedger(client, prefix);
    client.once('ready', () => void this.#checkEviction());
  }

  get connected(): boolean {
    return this.#client.status === 'ready';
  }

  add(batch: Batch, shard = 0): Promise<void> {
    return (this.#shards[shard] as Shard).add(batch);
  }

  async depth(): Promise<QueueDepth> {
    const depths = await Promise.all(this.#shards.map((shard) => shard.depth()));
    const expiries = depths.flatMap(({ oldestExpiresAt }) => oldestExpiresAt ?? []);
    return {
      waiting: depths.reduce((sum, { waiting }) => sum + waiting, 0),
      running: depths.reduce((sum, { running }) => sum + running, 0),
      oldestExpiresAt: expiries.length > 0 ? Math.min(...expiries) : undefined,
    };
  }

  consume(): Consumer {
    const { source, name } = this.options;
    const onError = (error: Error) => this.options.onError(error);
    return consumeAll(
      this.#shards.map(
        ({ prefix }) =>
          new RedisConsumer(connect(source, 'patient', onError), name, prefix, onError),
      ),
    );
  }

  async close(): Promise<void> {
    this.#client.disconnect();
    await Promise.all(this.#shards.map((shard) => shard.close()));
  }

  async #checkEviction(): Promise<void> {
    const info = await mastersOf(this.#client)[0]
      ?.info('memory')
      .catch(() => '');
    const policy = /maxmemory_policy:(\S+)/.exec(info ?? '')?.[1];
    if (policy && policy !== 'noeviction') this.options.onEvicting(policy);
  }
}

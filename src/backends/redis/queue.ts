import { setTimeout as sleep } from 'node:timers/promises';
import type { RedisSource } from '../../config/redis-source.js';
import { consumeAll } from '../consume-all.js';
import { queueNameOf, type Batch, type Consumer, type Queue, type QueueDepth } from '../queue.js';
import { inClusterMode } from './cluster-mode.js';
import { clusterAt, connect, isCluster, mastersOf, type Client } from './connection.js';
import { redisConsumer } from './consumer.js';
import { RedisLedger } from './ledger.js';
import { commandOf, refusalOf, type Refusal } from './refusals.js';
import { RedisSchedules } from './schedules.js';
import { Shard, type ShardOptions } from './shard.js';
import { shardTag } from './tags.js';

export interface RedisQueueOptions extends ShardOptions {
  source: RedisSource;
  prefix: string;
  shards: number;
  onEvicting(policy: string): void;
  onRefusal(refusal: Refusal): void;
}

const RETRY_MS = 100;

/** Commands that the queue works without. */
const OPTIONAL = new Set<string | undefined>(['info', 'client', 'hello']);

/** The queue's Redis: the shards of the queue, and all else that is off a request's path. */
export class RedisQueue implements Queue {
  readonly schedules: RedisSchedules;
  readonly ledger: RedisLedger;
  readonly shards: number;
  #source: RedisSource;
  #client: Client;
  #shards: Shard[];
  /** Whether the address is known to reach every key, or has been replaced by its cluster. */
  #located = false;
  #closed = false;

  constructor(private readonly options: RedisQueueOptions) {
    const { source, prefix, name, shards } = options;
    this.#source = source;
    const client = (this.#client = this.#connect('prompt'));
    this.shards = shards;
    this.#shards = this.#openShards();
    this.schedules = new RedisSchedules(client, source, `${prefix}:{${name}}:schedules`);
    this.ledger = new RedisLedger(client, prefix);
    client.once('ready', () => void this.#start());
  }

  get connected(): boolean {
    return this.#located && this.#client.status === 'ready';
  }

  get #name(): string {
    return queueNameOf(this.options.name, this.options.version);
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
    const name = this.#name;
    const onError = (error: Error) => this.options.onError(error);
    return consumeAll(
      this.#shards.map(({ prefix }) =>
        redisConsumer(this.#connect('patient'), name, prefix, onError),
      ),
    );
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#client.disconnect();
    await Promise.all(this.#shards.map((shard) => shard.close()));
  }

  #connect(role: 'prompt' | 'patient'): Client {
    const onReply = (error: Error) => {
      const refusal = refusalOf(error);
      if (refusal === 'cluster' && !this.#located) return;
      if (refusal && !OPTIONAL.has(commandOf(error))) this.options.onRefusal(refusal);
    };
    return connect(this.#source, role, (error) => this.options.onError(error), onReply);
  }

  #openShards(): Shard[] {
    const { prefix, shards, maxQueued } = this.options;
    const name = this.#name;
    const each = { ...this.options, name, maxQueued: Math.ceil(maxQueued / shards) };
    return Array.from(
      { length: shards },
      (_, index) => new Shard(this.#client, `${prefix}:{${shardTag(name, index)}}`, each),
    );
  }

  async #start(): Promise<void> {
    while (!this.#closed && !isCluster(this.#client)) {
      try {
        await inClusterMode(this.#client, this.options.prefix);
        break;
      } catch (error) {
        if (refusalOf(error) === 'cluster') return this.#moveToCluster();
        await sleep(RETRY_MS, undefined, { ref: false });
      }
    }
    this.#located = true;
    await this.#checkEviction();
  }

  /** Nothing has been queued or consumed yet, since the queue has not counted as connected. */
  #moveToCluster(): void {
    if (this.#closed) return;
    this.#client.disconnect();
    this.#source = clusterAt(this.#source);
    this.#client = this.#connect('prompt');
    this.#shards = this.#openShards();
    this.schedules.moveTo(this.#client, this.#source);
    this.ledger.moveTo(this.#client);
    this.#client.once('ready', () => void this.#start());
  }

  async #checkEviction(): Promise<void> {
    const info = await mastersOf(this.#client)[0]
      ?.info('memory')
      .catch(() => '');
    const policy = /maxmemory_policy:(\S+)/.exec(info ?? '')?.[1];
    if (policy && policy !== 'noeviction') this.options.onEvicting(policy);
  }
}

import type { RedisSource } from '../../config/redis-source.js';
import { stepped } from '../ledger.js';
import type { Opened, Opening } from '../opening.js';
import type { Store } from '../store.js';
import { clusterAt, keyPrefixOf } from './connection.js';
import { RedisProblems, REFUSALS } from './problems.js';
import { RedisQueue } from './queue.js';
import { RedisStore } from './store.js';

export function open(opening: Opening): Opened {
  const { settings, onConnectionError, onRefusal, fenceMs } = opening;
  const { redis = '', queueRedis = redis, store: custom } = settings;
  const problems = new RedisProblems(opening.problems, 'Redis');
  const storeAt = (address: RedisSource): Store => {
    let replaced = false;
    const onCluster = () => {
      if (!replaced) opening.replaceStore(() => storeAt(clusterAt(redis)));
      replaced = true;
    };
    const prefix = keyPrefixOf(redis) + settings.prefix;
    return new RedisStore(
      address,
      prefix,
      onConnectionError,
      { problems, onRefusal, onCluster },
      fenceMs,
    );
  };
  const store = (custom as Store | undefined) ?? storeAt(redis);
  const queue = openQueue(
    queueRedis,
    opening,
    queueRedis === redis && !custom ? problems : undefined,
  );
  return { store, queue, schedules: queue.schedules, ledger: stepped(queue.ledger) };
}

export const openQueue = (
  source: RedisSource,
  { settings, log, now, onDrop, onQueueError, problems: all }: Opening,
  problems = new RedisProblems(all, 'The queue’s Redis'),
): RedisQueue =>
  new RedisQueue({
    source,
    prefix: keyPrefixOf(source) + settings.prefix,
    name: settings.queueName,
    version: settings.version,
    shards: settings.queueShards,
    maxQueued: settings.maxQueued,
    now,
    onDrop,
    onError: onQueueError,
    onRefusal: (refusal) => problems.refused(REFUSALS[refusal]),
    onEvicting: (policy) =>
      log.always(
        'warn',
        `the queue's Redis evicts keys (maxmemory-policy ${policy}). Answers stay right, but jobs can be lost; set noeviction there, or use queueRedis.`,
      ),
  });

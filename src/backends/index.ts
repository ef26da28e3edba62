import cluster from 'node:cluster';
import type { RedisSource } from '../config/redis-source.js';
import type { Settings } from '../config/settings.js';
import { NOWHERE, type Events } from '../events/events.js';
import { messageOf, type Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import { GuardedStore } from './guard.js';
import type { Ledger } from './ledger.js';
import { MemoryLedger } from './memory/ledger.js';
import { MemoryQueue } from './memory/queue.js';
import { MemorySchedules } from './memory/schedules.js';
import { MemoryStore } from './memory/store.js';
import type { Queue, QueueLimits } from './queue.js';
import { clusterAt, keyPrefixOf } from './redis/connection.js';
import { RedisProblems } from './redis/problems.js';
import { RedisQueue } from './redis/queue.js';
import { RedisStore } from './redis/store.js';
import type { Schedules } from './schedules.js';
import { openSql } from './sql/index.js';
import { FENCE_MS, type Store } from './store.js';

export interface Backend {
  store: Store;
  /** Absent for the embedded store, which cannot fail. */
  guard: GuardedStore | undefined;
  queue: Queue;
  schedules: Schedules;
  ledger: Ledger;
  /** Ends the connections that the parts share. Call it last. */
  close?: () => Promise<void>;
}

interface BackendParts {
  settings: Settings;
  /** The user's own. */
  store: Store | undefined;
  events: Events;
  log: Log;
  problems: Problems;
  hasApp: () => boolean;
}

/** Opens the back end that the settings name. */
export function openBackend(
  { settings, store: custom, events, log, problems, hasApp }: BackendParts,
  onDrop: QueueLimits['onDrop'],
): Backend {
  const { redis, maxQueued } = settings;
  // A lookup dates itself `replicaLag` early, so an invalidation is remembered that much longer.
  const fenceMs = FENCE_MS + settings.replicaLag;
  const failed = (reason: string) => (error: unknown) =>
    events.emit('failed', { ...NOWHERE, stage: 'store', reason, detail: messageOf(error) });
  const guarded = (store: Store, onUndelivered?: () => void) =>
    new GuardedStore(store, {
      onUndelivered,
      timeout: settings.storeTimeout,
      onFailure: failed('call'),
      onLost: () => log.write('error', 'lost invalidation', LOST_INVALIDATION),
      onBreaker(reason) {
        const news = reason === 'open' ? 'is out of reach; requests run live' : 'is back';
        log.write('warn', `breaker ${reason}`, `the store ${news}.`);
        events.emit('breaker', { ...NOWHERE, reason });
      },
    });

  if (settings.postgres ?? settings.sqlite) {
    const sql = openSql({
      ...{ settings, problems, fenceMs, hasApp, onDrop },
      now: () => guard.now(),
      onQueueError: failed('queue'),
      onRefusal: () => !custom && guard.distrust(),
    });
    const guard: GuardedStore = custom ? guarded(custom) : guarded(sql.store, sql.warnOthers);
    return { ...sql, store: guard, guard };
  }

  if (!redis) {
    if (cluster.isWorker) log.always('warn', EMBEDDED_IN_CLUSTER);
    const guard = custom && guarded(custom);
    const bytes = settings.maxMemory ?? Math.max(64 * 2 ** 20, 4 * settings.maxSize);
    const store = guard ?? new MemoryStore(bytes, fenceMs);
    const queue = new MemoryQueue({ maxQueued, onDrop, now: () => store.now() });
    return { store, guard, queue, schedules: new MemorySchedules(), ledger: new MemoryLedger() };
  }

  const source = settings.queueRedis ?? redis;
  const storeProblems = new RedisProblems(problems, 'Redis');
  const shared = source === redis && !custom;
  const queueProblems = shared ? storeProblems : new RedisProblems(problems, 'The queue’s Redis');
  const storeAt = (address: RedisSource): Store => {
    let replaced = false;
    return new RedisStore(
      address,
      keyPrefixOf(redis) + settings.prefix,
      failed('connection'),
      {
        problems: storeProblems,
        onRefusal: () => guard.distrust(),
        onCluster() {
          if (!replaced) guard.replace(() => storeAt(clusterAt(redis)));
          replaced = true;
        },
      },
      fenceMs,
    );
  };
  const guard = guarded(custom ?? storeAt(redis));
  const queue = new RedisQueue({
    source,
    prefix: keyPrefixOf(source) + settings.prefix,
    name: settings.queueName,
    version: settings.version,
    shards: settings.queueShards,
    maxQueued,
    now: () => guard.now(),
    onDrop,
    onError: failed('queue'),
    onRefusal: (refusal) => queueProblems.refused(refusal),
    onEvicting: (policy) =>
      log.always(
        'warn',
        `the queue's Redis evicts keys (maxmemory-policy ${policy}). Answers stay right, but jobs can be lost; set noeviction there, or use queueRedis.`,
      ),
  });
  return { store: guard, guard, queue, schedules: queue.schedules, ledger: queue.ledger };
}

const LOST_INVALIDATION =
  'an invalidation was not delivered before close(), so other processes may serve those entries until they expire. Close the HTTP server first; if the store was away, run "forefetch clear" when it is back.';

const EMBEDDED_IN_CLUSTER =
  'this is a cluster worker, but the embedded back end is for one process: a write here cannot invalidate entries in the others. Set PREFETCH_SQLITE_PATH, PREFETCH_POSTGRES_URL or PREFETCH_REDIS_URL, or the option of that name.';

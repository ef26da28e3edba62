import cluster from 'node:cluster';
import type { Settings } from '../config/settings.js';
import { NOWHERE, type Events } from '../events/events.js';
import { messageOf, type Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import { GuardedStore } from './guard.js';
import { loadShared } from './load.js';
import { openEmbedded } from './memory/index.js';
import type { Opened, Opening } from './opening.js';
import type { QueueLimits } from './queue.js';
import { standIn } from './stand-in.js';
import { FENCE_MS, type Store } from './store.js';

export interface Backend extends Omit<Opened, 'warnOthers'> {
  /** Absent for the embedded store, which cannot fail. */
  guard: GuardedStore | undefined;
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

/** Opens the back end that the settings name. A shared one is loaded meanwhile, and is not yet connected. */
export function openBackend(
  { settings, store: custom, events, log, problems, hasApp }: BackendParts,
  onDrop: QueueLimits['onDrop'],
): Backend {
  const failed = (reason: string) => (error: unknown) =>
    events.emit('failed', { ...NOWHERE, stage: 'store', reason, detail: messageOf(error) });
  const guarded = (store: Store | Promise<Store>, onUndelivered?: () => void) =>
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
  const opening: Opening = {
    ...{ settings, log, problems, hasApp, onDrop },
    // A lookup dates itself `replicaLag` early, so an invalidation is remembered that much longer.
    fenceMs: FENCE_MS + settings.replicaLag,
    now: () => backend.store.now(),
    onQueueError: failed('queue'),
    onConnectionError: failed('connection'),
    onRefusal: () => !custom && backend.guard?.distrust(),
    replaceStore: (open) => backend.guard?.replace(open),
  };

  function embedded(): Backend {
    if (cluster.isWorker) log.always('warn', EMBEDDED_IN_CLUSTER);
    const opened = openEmbedded(opening);
    const guard = custom && guarded(custom);
    return { ...opened, store: guard ?? opened.store, guard };
  }

  function shared(): Backend {
    const loading = loadShared(opening);
    const opened = standIn(loading);
    const part = <Name extends keyof Opened>(name: Name) => loading.then((all) => all[name]);
    const warnOthers = settings.sqlite ? () => opened.warnOthers?.() : undefined;
    const guard = custom ? guarded(custom) : guarded(part('store'), warnOthers);
    const consume = () => standIn(part('queue').then((queue) => queue.consume()));
    return {
      store: guard,
      guard,
      queue: standIn(part('queue'), { connected: false, shards: 1, consume }),
      schedules: standIn(part('schedules')),
      ledger: standIn(part('ledger')),
      close: async () => (await loading).close?.(),
    };
  }

  const backend = settings.backend === 'embedded' ? embedded() : shared();
  return backend;
}

const LOST_INVALIDATION =
  'an invalidation was not delivered before close(), so other processes may serve those entries until they expire. Close the HTTP server first; if the store was away, run "forefetch clear" when it is back.';

const EMBEDDED_IN_CLUSTER =
  'this is a cluster worker, but the embedded back end is for one process: a write here cannot invalidate entries in the others. Set PREFETCH_SQLITE_PATH, PREFETCH_POSTGRES_URL or PREFETCH_REDIS_URL, or the option of that name.';

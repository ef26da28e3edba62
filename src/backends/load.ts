// The shared back ends are loaded on use, so an app pays only for the one that it names.
import { BACKENDS, type BackendName } from '../config/backend.js';
import { loadPeer } from '../config/optional-peer.js';
import { messageOf } from '../events/log.js';
import type { Database } from './database/contract.js';
import { backendOn } from './database/index.js';
import { openEmbedded } from './memory/index.js';
import type { Opened, Opening } from './opening.js';

type Loader = () => Promise<{ open: (opening: Opening) => Opened }>;

const openCustom = (opening: Opening) => backendOn(opening.settings.database as Database, opening);

const LOADERS: Partial<Record<BackendName, Loader>> = {
  redis: () => import('./redis/index.js'),
  postgres: () => import('./sql/postgres/index.js'),
  sqlite: () => import('./sql/sqlite/index.js'),
  mongodb: () => import('./mongodb/index.js'),
  database: () => Promise.resolve({ open: openCustom }),
};

/** Throws at once if the driver is not installed. It never rejects. */
export function loadShared(opening: Opening): Promise<Opened> {
  const { postgres, sqlite, mongodb } = opening.settings;
  if (sqlite) loadPeer('libsql', 'forefetch: the "sqlite" option');
  // The app's own client or pool brings its driver.
  if (typeof mongodb === 'string') loadPeer('mongodb', 'forefetch: MongoDB');
  if (postgres && !('totalCount' in Object(postgres)))
    loadPeer('pg', 'forefetch: the "postgres" option');
  return load(opening).catch((error: unknown) => unreachable(opening, error));
}

async function load(opening: Opening): Promise<Opened> {
  const { backend, redis, queueRedis } = opening.settings;
  const { open } = await (LOADERS[backend] as Loader)();
  if (redis || !queueRedis) return open(opening);
  const { openQueue } = await import('./redis/index.js');
  return open({ ...opening, queue: openQueue(queueRedis, opening) });
}

/** A back end that never connects, so that requests run live. */
function unreachable(opening: Opening, error: unknown): Opened {
  opening.problems.raise('back end', {
    code: 'unreachable',
    level: 'error',
    message: `${BACKENDS[opening.settings.backend].title} could not be opened, so requests run live: ${messageOf(error)}.`,
    cure: 'Check its options, and that forefetch was installed or bundled whole. Then restart the app.',
  });
  const opened = openEmbedded(opening);
  const refuse = () => Promise.reject(new Error('the back end could not be opened'));
  Object.assign(opened.store, { ping: refuse, invalidate: refuse });
  return opened;
}

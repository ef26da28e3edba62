import type { Settings } from '../../config/settings.js';
import type { Problems } from '../../events/problems.js';
import type { Ledger } from '../ledger.js';
import { queueNameOf, type Queue, type QueueLimits } from '../queue.js';
import type { Schedules } from '../schedules.js';
import type { Store } from '../store.js';
import type { Database } from './database.js';
import { PostgresDatabase } from './postgres/database.js';
import { PostgresQueue } from './postgres/queue.js';
import { LedgerSchedules } from './schedules.js';
import { SqliteDatabase } from './sqlite/database.js';
import { LocalQueue } from './sqlite/queue.js';
import { SqlStore } from './store.js';
import { startUpkeep } from './upkeep.js';

export interface SqlParts extends Pick<QueueLimits, 'now' | 'onDrop'> {
  settings: Settings;
  problems: Problems;
  fenceMs: number;
  hasApp: () => boolean;
  onQueueError: (error: Error) => void;
  /** The database refuses invalidations. */
  onRefusal: () => void;
}

export interface SqlBackend {
  store: Store;
  queue: Queue;
  schedules: Schedules;
  ledger: Ledger;
  /** Tells the other processes of an invalidation that could not be written, if there is a way. */
  warnOthers?: () => void;
  close: () => Promise<void>;
}

/** Throws if the driver is not installed. It does not wait for the database. */
export function openSql(parts: SqlParts): SqlBackend {
  const { settings, problems, now, onDrop, hasApp } = parts;
  const { postgres, sqlite = '', prefix, storeTimeout: timeout, maxQueued } = settings;
  const limits = {
    name: queueNameOf(settings.queueName, settings.version),
    maxQueued,
    now,
    onDrop,
  };

  const around = (database: Database, queue: Queue): SqlBackend => {
    const stopUpkeep = startUpkeep(database);
    return {
      store: new SqlStore(database, parts.fenceMs),
      queue,
      schedules: new LedgerSchedules(database.ledger, settings.queueName, now, hasApp),
      ledger: database.ledger,
      close() {
        stopUpkeep();
        return database.close();
      },
    };
  };

  if (postgres) {
    const { onRefusal, onQueueError: onError } = parts;
    const database = new PostgresDatabase(postgres, { prefix, timeout, problems, onRefusal });
    return around(database, new PostgresQueue(database.server, { ...limits, onError }));
  }
  const database = new SqliteDatabase(sqlite, { prefix, timeout, problems });
  const queue = new LocalQueue(database, { ...limits, hasApp });
  return { ...around(database, queue), warnOthers: () => database.distrust() };
}

import { stepped } from '../ledger.js';
import type { Opened, Opening } from '../opening.js';
import { queueNameOf } from '../queue.js';
import type { AnyDatabase } from './key-state.js';
import { LocalQueue } from './queue.js';
import { LedgerSchedules } from './schedules.js';
import { DatabaseStore } from './store.js';
import { Upkeep } from './upkeep.js';

export const queueLimitsOf = ({ settings, now, onDrop }: Opening) => ({
  name: queueNameOf(settings.queueName, settings.version),
  maxQueued: settings.maxQueued,
  now,
  onDrop,
});

/** A whole back end, made of a database. Without `queue`, each process runs its own jobs. */
export function backendOn(database: AnyDatabase, opening: Opening, queue = opening.queue): Opened {
  const { settings, fenceMs, now, hasApp } = opening;
  const upkeep = new Upkeep(database);
  const ledger = stepped(database.ledger);
  return {
    store: new DatabaseStore(database, fenceMs),
    queue: queue ?? new LocalQueue(upkeep, ledger, { ...queueLimitsOf(opening), hasApp }),
    schedules: new LedgerSchedules(ledger, settings.queueName, now, hasApp),
    ledger,
    close() {
      upkeep.stop();
      return database.close();
    },
  };
}

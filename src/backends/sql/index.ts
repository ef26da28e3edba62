import { backendOn, queueLimitsOf } from '../database/index.js';
import type { Opened, Opening } from '../opening.js';
import { PostgresDatabase } from './postgres/database.js';
import { PostgresQueue } from './postgres/queue.js';
import { SqliteDatabase } from './sqlite/database.js';

/** Throws if the driver is not installed. It does not wait for the database. */
export function openSql(opening: Opening): Opened {
  const { settings, problems, onRefusal, onQueueError: onError } = opening;
  const { postgres, sqlite = '', prefix, storeTimeout: timeout } = settings;
  if (postgres) {
    const database = new PostgresDatabase(postgres, { prefix, timeout, problems, onRefusal });
    const queue = new PostgresQueue(database.server, { ...queueLimitsOf(opening), onError });
    return backendOn(database, opening, queue);
  }
  const database = new SqliteDatabase(sqlite, { prefix, timeout, problems });
  return { ...backendOn(database, opening), warnOthers: () => database.distrust() };
}

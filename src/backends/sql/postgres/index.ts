import { backendOn, queueLimitsOf } from '../../database/index.js';
import type { Opened, Opening } from '../../opening.js';
import { PostgresDatabase } from './database.js';
import { PostgresQueue } from './queue.js';

export function open(opening: Opening): Opened {
  const { settings, problems, onRefusal, onQueueError: onError } = opening;
  const { postgres = '', prefix, storeTimeout: timeout } = settings;
  const database = new PostgresDatabase(postgres, { prefix, timeout, problems, onRefusal });
  const queue = new PostgresQueue(database.server, { ...queueLimitsOf(opening), onError });
  return backendOn(database, opening, queue);
}

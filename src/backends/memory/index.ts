import { backendOn, queueLimitsOf } from '../database/index.js';
import type { Opened, Opening } from '../opening.js';
import { MemoryDatabase } from './database.js';
import { MemoryQueue } from './queue.js';
import { MemorySchedules } from './schedules.js';

export function openEmbedded(opening: Opening): Opened {
  const { maxMemory, maxSize } = opening.settings;
  const database = new MemoryDatabase(maxMemory ?? Math.max(64 * 2 ** 20, 4 * maxSize));
  const queue = new MemoryQueue(queueLimitsOf(opening));
  return { ...backendOn(database, opening, queue), schedules: new MemorySchedules() };
}

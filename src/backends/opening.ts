// What a back end is opened with, and what it gives.
import type { Settings } from '../config/settings.js';
import type { Log } from '../events/log.js';
import type { Problems } from '../events/problems.js';
import type { Ledger } from './ledger.js';
import type { Queue, QueueLimits } from './queue.js';
import type { Schedules } from './schedules.js';
import type { Store } from './store.js';

export interface Opening extends Pick<QueueLimits, 'now' | 'onDrop'> {
  settings: Settings;
  log: Log;
  problems: Problems;
  fenceMs: number;
  hasApp: () => boolean;
  /** The queue in `queueRedis`, beside a database. */
  queue?: Queue | undefined;
  onQueueError: (error: Error) => void;
  onConnectionError: (error: Error) => void;
  /** Closes the store, and goes on with another way to the same data. */
  replaceStore: (open: () => Store) => void;
  /** The back end answers, but refuses invalidations. */
  onRefusal: () => void;
}

export interface Opened {
  store: Store;
  queue: Queue;
  schedules: Schedules;
  ledger: Ledger;
  /** Tells the other processes of an invalidation that could not be written, if there is a way. */
  warnOthers?: () => void;
  /** Ends the connections that the parts share. Call it last. */
  close?: () => Promise<void>;
}

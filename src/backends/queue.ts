import { hash } from 'node:crypto';

/** Jobs that were triggered together, sealed as one. */
export interface Batch {
  /** Letters, digits, `_` and `-`. */
  id: string;
  /** The number of jobs in it. */
  size: number;
  /** On the store's clock. */
  expiresAt: number;
  format: number;
  data: string;
}

export interface Delivery {
  batch: Batch;
  /** Removes the batch from the queue. Until then it counts as running. */
  done(): Promise<void>;
  /** Puts it back for a moment, for another worker to take. */
  leave(): Promise<void>;
}

export interface Consumer {
  ready(): Promise<void>;
  /** The newest batch. It may resolve with nothing at any time, and does after `stop`. */
  next(): Promise<Delivery | undefined>;
  stop(): void;
  /** Call once every delivery is done. */
  close(): Promise<void>;
}

export interface QueueDepth {
  /** Jobs that wait. */
  waiting: number;
  /** Batches that a worker has taken. */
  running: number;
  /** When the oldest waiting batch expires. */
  oldestExpiresAt: number | undefined;
}

export interface QueueLimits {
  maxQueued: number;
  now(): number;
  /** Told of each batch that the queue gives up, in one process only. */
  onDrop(batch: Batch, reason: 'deadline' | 'queue-full'): void;
}

/** Last in, first out, and each batch at most once: a late prefetch is worth nothing. */
export interface Queue {
  /** False while `add` could not reach the queue. */
  readonly connected: boolean;
  readonly shards: number;
  /** Past a shard's part of `maxQueued` jobs, its oldest batches are dropped. */
  add(batch: Batch, shard?: number): Promise<void>;
  /** Also drops the batches that have expired. */
  depth(): Promise<QueueDepth>;
  consume(): Consumer;
  close(): Promise<void>;
}

export const LEAVE_MS = 250;

/** Each version of the app has a queue of its own, so its jobs reach its workers alone. */
export const queueNameOf = (name: string, version: string | undefined): string =>
  version === undefined ? name : `${name}.${hash('sha256', version).slice(0, 12)}`;

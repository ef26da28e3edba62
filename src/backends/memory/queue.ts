import { LEAVE_MS } from '../queue.js';
import type { Batch, Consumer, Delivery, Queue, QueueDepth, QueueLimits } from '../queue.js';

/** The embedded queue. */
export class MemoryQueue implements Queue {
  readonly shards = 1;
  /** Oldest first. */
  readonly #batches: Batch[] = [];
  readonly #sleepers = new Set<() => void>();
  #waiting = 0;
  #running = 0;

  constructor(private readonly limits: QueueLimits) {}

  get connected(): boolean {
    return true;
  }

  add(batch: Batch): Promise<void> {
    this.#batches.push(batch);
    this.#waiting += batch.size;
    this.#trim();
    this.#wake();
    return Promise.resolve();
  }

  depth(): Promise<QueueDepth> {
    this.#trim();
    const oldestExpiresAt = this.#batches[0]?.expiresAt;
    return Promise.resolve({ waiting: this.#waiting, running: this.#running, oldestExpiresAt });
  }

  consume(): Consumer {
    let stopped = false;
    return {
      ready: () => Promise.resolve(),
      next: async () => {
        if (!stopped && this.#batches.length === 0) {
          await new Promise<void>((resolve) => this.#sleepers.add(resolve));
        }
        const batch = stopped ? undefined : this.#batches.pop();
        return batch && this.#deliver(batch);
      },
      stop: () => {
        stopped = true;
        this.#wake();
      },
      close: () => Promise.resolve(),
    };
  }

  close(): Promise<void> {
    this.#batches.length = this.#waiting = 0;
    return Promise.resolve();
  }

  #deliver(batch: Batch): Delivery {
    this.#waiting -= batch.size;
    this.#running += 1;
    const done = () => {
      this.#running -= 1;
      return Promise.resolve();
    };
    const leave = () => {
      setTimeout(() => void Promise.all([this.add(batch), done()]), LEAVE_MS).unref();
      return Promise.resolve();
    };
    return { batch, done, leave };
  }

  #trim(): void {
    const now = this.limits.now();
    for (let oldest = this.#batches[0]; oldest; oldest = this.#batches[0]) {
      const expired = oldest.expiresAt <= now;
      if (!expired && this.#waiting <= this.limits.maxQueued) return;
      this.#batches.shift();
      this.#waiting -= oldest.size;
      this.limits.onDrop(oldest, expired ? 'deadline' : 'queue-full');
    }
  }

  #wake(): void {
    for (const wake of this.#sleepers) wake();
    this.#sleepers.clear();
  }
}

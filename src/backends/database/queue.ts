// Format 1: in the book, a batch's id holds its JSON, or nothing once a process has taken it.
import type { Book, Ledger } from '../ledger.js';
import { MemoryQueue } from '../memory/queue.js';
import type { Batch, Consumer, QueueLimits } from '../queue.js';

const LOOK_MS = 100;
const TAKEN = Buffer.from(' ');

export interface LocalQueueOptions extends QueueLimits {
  name: string;
  hasApp: () => boolean;
}

/**
 * The queue beside a database that has none: a process runs the jobs that it triggers. One that has no app, such
 * as `forefetch warm`, leaves its jobs in the ledger for the others.
 */
export class LocalQueue extends MemoryQueue {
  readonly #book: Book;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly database: { connected: boolean },
    private readonly ledger: Ledger,
    private readonly options: LocalQueueOptions,
  ) {
    super(options);
    this.#book = { name: `jobs1 ${options.name}`, ttl: 60_000, maxFields: options.maxQueued };
  }

  override get connected(): boolean {
    return this.database.connected;
  }

  override add(batch: Batch): Promise<void> {
    if (this.options.hasApp()) return super.add(batch);
    return this.ledger.put(this.#book, [[batch.id, Buffer.from(JSON.stringify(batch))]]);
  }

  override consume(): Consumer {
    this.#lookSoon();
    return super.consume();
  }

  override close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    return super.close();
  }

  #lookSoon(): void {
    const look = async () => {
      if (this.connected && this.options.hasApp())
        await this.#takeLeftJobs().catch(() => undefined);
      if (!this.#closed) this.#lookSoon();
    };
    this.#timer = setTimeout(() => void look(), LOOK_MS).unref();
  }

  async #takeLeftJobs(): Promise<void> {
    const { ledger } = this;
    for (const [id, json] of await ledger.read(this.#book)) {
      const mine = !json.equals(TAKEN) && (await ledger.swap(this.#book, id, json, TAKEN));
      await ledger.remove(this.#book, [id]);
      if (mine) await super.add(JSON.parse(String(json)) as Batch);
    }
  }
}

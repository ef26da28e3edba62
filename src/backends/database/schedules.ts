// Format 1: in the book, a schedule's id holds the JSON of `Timed`.
import type { Book, Ledger } from '../ledger.js';
import { MAX_SCHEDULES, type Schedule, type Schedules } from '../schedules.js';

const LOOK_MS = 250;
/** A schedule goes if no process has run a round for this long. */
const KEPT_MS = 60 * 86_400_000;

interface Timed {
  schedule: Schedule;
  every: number;
  dueAt: number;
}

const encode = (timed: Timed) => Buffer.from(JSON.stringify(timed));

/** Schedules in the ledger. The process that moves a schedule's time forward runs that round. */
export class LedgerSchedules implements Schedules {
  readonly #book: Book;
  readonly #running = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly ledger: Ledger,
    queueName: string,
    private readonly now: () => number,
    private readonly hasApp: () => boolean,
  ) {
    this.#book = { name: `schedules1 ${queueName}`, ttl: KEPT_MS, maxFields: 2 * MAX_SCHEDULES };
  }

  async ids(): Promise<string[]> {
    return [...(await this.ledger.read(this.#book)).keys()];
  }

  set(schedule: Schedule, every: number): Promise<void> {
    const timed = { schedule, every, dueAt: this.now() + every };
    return this.ledger.put(this.#book, [[schedule.id, encode(timed)]]);
  }

  remove(id: string): Promise<void> {
    return this.ledger.remove(this.#book, [id]);
  }

  serve(round: (schedule: Schedule) => Promise<void>): void {
    const look = async () => {
      const all = this.hasApp() ? await this.ledger.read(this.#book).catch(() => []) : [];
      for (const [id, stored] of all) this.#runIfDue(id, stored, round).catch(() => undefined);
      if (!this.#closed) this.serve(round);
    };
    this.#timer = setTimeout(() => void look(), LOOK_MS).unref();
  }

  close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#timer);
    return Promise.resolve();
  }

  async #runIfDue(id: string, stored: Buffer, round: (schedule: Schedule) => Promise<void>) {
    const timed = JSON.parse(String(stored)) as Timed;
    const late = this.now() - timed.dueAt;
    if (!(late >= 0) || this.#closed || this.#running.has(id)) return;
    const next = encode({ ...timed, dueAt: this.now() + timed.every - (late % timed.every) });
    this.#running.add(id);
    try {
      if (await this.ledger.swap(this.#book, id, stored, next)) await round(timed.schedule);
    } finally {
      this.#running.delete(id);
    }
  }
}

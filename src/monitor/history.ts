// Figures that belong to a moment, format 1. A field is "<until> <what>", and is removed after `until`.
import type { Book, Ledger } from '../backends/ledger.js';
import type { Timeline } from './types.js';

const BOOK: Book = { name: 'history1', ttl: 86_400_000, maxFields: 50_000 };
const SCALES = [
  { stepMs: 10_000, steps: 60 },
  { stepMs: 60_000, steps: 60 },
  { stepMs: 1_800_000, steps: 48 },
];

/** For one row, between two flushes. */
const MAX_TIMES = 200;

type Measure = 'savedMs' | 'wastedMs';

/** The prefetches of one row that may yet be used. */
export interface Waiting {
  count: number;
  handlerMs: number;
}

/** Wasted time: the handler time of a row's prefetches that were not used and no longer wait. */
export function wastedMsOf(total: (counter: string) => number, waiting?: Waiting): number {
  const waitingMs = Math.max(0, waiting?.handlerMs ?? 0);
  return Math.max(0, Math.round(total('handlerMs') - total('usedMs') - waitingMs));
}

function fieldOf({ stepMs, steps }: (typeof SCALES)[number], at: number, measure: Measure): string {
  return `${(Math.floor(at / stepMs) + steps) * stepMs} ${stepMs} ${measure}`;
}

/**
 * Nobody sees an entry expire. So a prefetch is booked as wasted, at the time that it will run out,
 * when it is stored; its use takes that back. No process has to outlive it for the sums to be right.
 */
export class History {
  #pending = new Map<string, number>();
  /** By row, then by the time that they are due. Numbers are cheaper to key by than field names. */
  readonly #expected = new Map<string, Map<number, Waiting>>();
  #savedMs = 0;

  constructor(
    private readonly ledger: Ledger,
    private readonly now: () => number,
  ) {}

  saved(ms: number): void {
    this.#savedMs += ms;
  }

  wasted(ms: number, at = this.now()): void {
    for (const scale of SCALES) this.#add(fieldOf(scale, at, 'wastedMs'), ms);
  }

  /** `sign` is 1 when the prefetch is stored, and -1 when it is used. */
  expect(
    row: string,
    sign: 1 | -1,
    entry: { handlerMs: number; storedAt: number; expiresAt: number },
  ): void {
    // Rounded by the entry's life, so that a row has a few dozen of these fields at most.
    const grain = 2 ** Math.ceil(Math.log2(Math.max(64, (entry.expiresAt - entry.storedAt) / 16)));
    const due = Math.ceil(entry.expiresAt / grain) * grain;
    let times = this.#expected.get(row);
    if (!times) this.#expected.set(row, (times = new Map<number, Waiting>()));
    let sums = times.get(due);
    if (!sums && times.size < MAX_TIMES) times.set(due, (sums = { count: 0, handlerMs: 0 }));
    if (!sums) return;
    sums.count += sign;
    sums.handlerMs += sign * entry.handlerMs;
  }

  /** The waiting prefetches of these rows are wasted now, and not when they would have run out. */
  async writeOff(isCleared: (row: string) => boolean): Promise<void> {
    await this.flush();
    const gone: string[] = [];
    for (const [field, value] of await this.ledger.read(BOOK)) {
      const [due, row = '', measure] = field.split(' ');
      if (measure !== 'count' && measure !== 'handlerMs') continue;
      if (Number(due) <= this.now() || !isCleared(row)) continue;
      gone.push(field);
      if (measure === 'count') continue;
      const ms = Number(String(value)) || 0;
      this.wasted(-ms, Number(due));
      this.wasted(ms);
    }
    await this.ledger.remove(BOOK, gone);
    await this.flush();
  }

  /** Never rejects. */
  async flush(): Promise<void> {
    const now = this.now();
    if (this.#savedMs > 0)
      for (const scale of SCALES) this.#add(fieldOf(scale, now, 'savedMs'), this.#savedMs);
    for (const [row, times] of this.#expected) {
      for (const [due, { count, handlerMs }] of times) {
        this.#add(`${due} ${row} count`, count);
        this.#add(`${due} ${row} handlerMs`, handlerMs);
        this.wasted(handlerMs, due);
      }
    }
    this.#expected.clear();
    const amounts = [...this.#pending];
    [this.#pending, this.#savedMs] = [new Map<string, number>(), 0];
    await this.ledger.add(BOOK, amounts).catch(() => undefined);
  }

  /** Also removes what is past. */
  async read(): Promise<{ waiting: Map<string, Waiting>; timelines: Timeline[] }> {
    await this.flush();
    const fields = await this.ledger.read(BOOK);
    const now = this.now();
    const waiting = new Map<string, Waiting>();
    const past: string[] = [];
    /** What is booked within the steps under way, but has not happened yet. */
    const ahead = SCALES.map(() => 0);
    for (const [field, value] of fields) {
      const [until, row = '', measure] = field.split(' ');
      const amount = Number(String(value)) || 0;
      if (!(Number(until) > now)) past.push(field);
      else if (measure === 'count' || measure === 'handlerMs') {
        const sums = waiting.get(row) ?? { count: 0, handlerMs: 0 };
        waiting.set(row, { ...sums, [measure]: sums[measure] + amount });
        SCALES.forEach(({ stepMs }, index) => {
          const inStep = Math.floor(Number(until) / stepMs) === Math.floor(now / stepMs);
          if (inStep && measure === 'handlerMs') ahead[index] = (ahead[index] ?? 0) + amount;
        });
      }
    }
    await this.ledger.remove(BOOK, past);

    const timelines = SCALES.map((scale, index) => {
      const { stepMs, steps } = scale;
      const points = Array.from({ length: steps }, (_, step) => {
        const at = (Math.floor(now / stepMs) - steps + 1 + step) * stepMs;
        const read = (measure: Measure) =>
          Number(String(fields.get(fieldOf(scale, at, measure)))) || 0;
        const wasted = read('wastedMs') - (step === steps - 1 ? (ahead[index] ?? 0) : 0);
        return {
          at,
          savedMs: Math.round(read('savedMs')),
          wastedMs: Math.max(0, Math.round(wasted)),
        };
      });
      return { stepMs, points };
    });
    return { waiting, timelines };
  }

  #add(field: string, amount: number): void {
    if (this.#pending.size >= BOOK.maxFields) return;
    this.#pending.set(field, (this.#pending.get(field) ?? 0) + amount);
  }
}

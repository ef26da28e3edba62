// Presence format 1. The field `<process>` is the time in 6 bytes, then a sealed report;
// `<process> recent` is a sealed list of events.
import type { Book, Ledger } from '../backends/ledger.js';
import type { Keyring } from '../entries/keyring.js';
import { uniqueId } from '../config/ids.js';
import type { Trouble } from './troubles.js';
import type { Label } from './tally.js';
import type { Problem, RecentChain, RecentEvent, Stats } from './types.js';

const BOOK: Book = { name: 'processes1', ttl: 60_000, maxFields: 4000 };
export const BEAT_MS = 1000;
const SILENCE_MS = 4 * BEAT_MS;
const TIME_BYTES = 6;

/** How one process is doing. */
export interface Report {
  id: string;
  worker: boolean;
  /** It has rules, learns, or has made a job. Absent in the report of an earlier release. */
  needsWorker?: boolean;
  breakerOpen: boolean;
  /** The fingerprint of its rules. */
  rules: string;
  /** Its app's `version`, or "". Absent without an app, and in the report of an earlier release. */
  version?: string | undefined;
  throttled: Label[];
  troubles: Trouble[];
  /** Absent in the report of an earlier release. */
  problems?: Problem[];
  chains?: RecentChain[];
  shadow?: boolean;
  debug?: boolean;
  /** Of a worker. */
  capacity?: { limit: number; concurrency: number; budgetUsed: number | undefined } | undefined;
  /** Where each process has a queue of its own. */
  queue?: Stats['queue'] | undefined;
  overloadedAt: number;
  /** When Prometheus began to scrape it, if it still does. */
  scrapedSince: number | undefined;
}

export interface Roll {
  reports: Report[];
  /** Live processes whose report does not open with our secrets. */
  strangers: number;
  recent: RecentEvent[];
}

/** Tells the other processes that this one is alive, and finds out which of them are. */
export class Presence {
  readonly id = uniqueId();

  constructor(
    private readonly ledger: Ledger,
    private readonly keyring: Keyring,
    private readonly now: () => number,
  ) {}

  async announce(report: Report, recent: RecentEvent[] | undefined): Promise<void> {
    const time = Buffer.alloc(TIME_BYTES);
    time.writeUIntBE(Math.round(this.now()), 0, TIME_BYTES);
    const seal = (field: string, value: unknown) =>
      this.keyring.sealJson(value, `process ${field}`);
    const fields: [string, Buffer][] = [[this.id, Buffer.concat([time, seal(this.id, report)])]];
    if (recent) fields.push([`${this.id} recent`, seal(`${this.id} recent`, recent)]);
    await this.ledger.put(BOOK, fields);
  }

  leave(): Promise<void> {
    return this.ledger.remove(BOOK, [this.id, `${this.id} recent`]);
  }

  /** The other processes. It also removes those that have long been silent. */
  async others(): Promise<Roll> {
    const fields = await this.ledger.read(BOOK);
    const roll: Roll = { reports: [], strangers: 0, recent: [] };
    const silence = (id: string) => {
      const record = fields.get(id);
      return (
        this.now() - (record && record.length > TIME_BYTES ? record.readUIntBE(0, TIME_BYTES) : 0)
      );
    };
    const gone: string[] = [];
    for (const [field, record] of fields) {
      const [id = '', part] = field.split(' ');
      if (id === this.id) continue;
      if (silence(id) > BOOK.ttl) gone.push(field);
      if (silence(id) > SILENCE_MS) continue;
      const opened = this.keyring.openJson(
        record.subarray(part ? 0 : TIME_BYTES),
        `process ${field}`,
      );
      if (part) roll.recent.push(...((opened ?? []) as RecentEvent[]));
      else if (opened) roll.reports.push(opened as Report);
      else roll.strangers += 1;
    }
    await this.ledger.remove(BOOK, gone);
    return roll;
  }
}

// Statistics format 1. In the book, `<row>` holds a sealed label and `<row> <counter>` a total.
import type { Book, Ledger } from '../backends/ledger.js';
import type { Keyring } from '../entries/keyring.js';
import { within } from '../config/timing.js';
import { wastedMsOf, type History, type Waiting } from './history.js';

const TOTALS: Book = { name: 'totals1', ttl: 30 * 86_400_000, maxFields: 50_000 };
/** In one process. Whatever comes after them is counted as one. */
const MAX_ROWS = 5000;
/** Later positions of a fan-out are counted as this one. */
export const LAST_ITEM = 31;
const PATIENCE_MS = 1500;

/** What a row of counters is about. It never holds a URL or a user. */
export interface Label {
  rule?: string | undefined;
  route?: string | undefined;
  /** The position among its rule's targets, from 0. */
  target?: number | undefined;
  /** As in events. Statistics add these rows up; the governor judges each. */
  item?: number | undefined;
  overShare?: boolean | undefined;
  /** Prefetches that followed from other prefetches. They fare as their chain's start does. */
  chained?: boolean | undefined;
  /** A JSON path or a header in which entries differed from live responses. */
  differs?: string | undefined;
  /** A table that the route's entries were read from. */
  table?: string | undefined;
  /** A write that has dropped entries, without its values, and what `ignore` would have to list. */
  statement?: string | undefined;
  names?: string[] | undefined;
}

export interface Counted {
  label: Label;
  counts: Map<string, number>;
}

export class Row {
  /** Counted here, and not yet added to the ledger. */
  pending = new Map<string, number>();
  /** Counted here, and sent. */
  readonly sent = new Map<string, number>();
  /** Of all processes, as of this process's last addition to each. */
  readonly totals = new Map<string, number>();

  constructor(
    readonly label: Label,
    /** A keyed hash of the label. */
    readonly name: string,
    private readonly dirty: Set<Row>,
  ) {}

  /** Adding 0 refreshes a total. */
  add(counter: string, amount = 1): void {
    if (this.pending.size === 0) this.dirty.add(this);
    this.pending.set(counter, (this.pending.get(counter) ?? 0) + amount);
  }

  /** What this process alone has counted. */
  own(counter: string): number {
    return (this.sent.get(counter) ?? 0) + (this.pending.get(counter) ?? 0);
  }

  total(counter: string): number {
    return this.totals.get(counter) ?? 0;
  }

  wastedMs(waiting: Waiting | undefined): number {
    return wastedMsOf((counter) => this.total(counter), waiting);
  }
}

/** Counts in this process, and adds the counts to those of all processes when flushed. */
export class Tally {
  readonly #rows = new Map<string | undefined, Map<string | undefined, Map<number, Row>>>();
  readonly #dirty = new Set<Row>();
  readonly #all: Row[] = [];
  #overflow: Row | undefined;
  #history: History | undefined;
  #flushing: Promise<void> = Promise.resolve();

  constructor(
    private readonly ledger: Ledger,
    private readonly keyring: Keyring,
  ) {}

  row({ rule, route, target, item, chained, overShare }: Label): Row {
    const position = ((target ?? -1) + 1) * (LAST_ITEM + 1) + (item ?? 0);
    const slot = 4 * position + (chained ? 1 : 0) + (overShare ? 2 : 0);
    const known = this.#rows.get(rule)?.get(route)?.get(slot);
    if (known) return known;
    if (this.#all.length >= MAX_ROWS) return (this.#overflow ??= this.newRow({ rule: '(other)' }));
    const routes = this.#rows.get(rule) ?? new Map<string | undefined, Map<number, Row>>();
    const rows = routes.get(route) ?? new Map<number, Row>();
    const row = this.newRow({
      rule,
      route,
      target,
      chained: chained || undefined,
      item,
      overShare,
    });
    this.#rows.set(rule, routes.set(route, rows.set(slot, row)));
    return row;
  }

  /** What this process alone has counted since it started. */
  own(): Counted[] {
    return this.#all.map(({ label, sent, pending }) => {
      const counts = new Map(sent);
      for (const [counter, amount] of pending)
        counts.set(counter, (counts.get(counter) ?? 0) + amount);
      return { label, counts };
    });
  }

  /** What all processes have counted, by row name. Rows under an unknown secret are left out. */
  async shared(): Promise<Map<string, Counted>> {
    await this.flush();
    const fields = await this.ledger.read(TOTALS);
    const rows = new Map<string, Counted>();
    for (const [name, value] of fields) {
      const label = name.includes(' ')
        ? undefined
        : (this.keyring.openJson(value, name) as Label | undefined);
      if (label) rows.set(name, { label, counts: new Map() });
    }
    for (const [field, value] of fields) {
      const space = field.indexOf(' ');
      if (space > 0)
        rows
          .get(field.slice(0, space))
          ?.counts.set(field.slice(space + 1), Number(String(value)) || 0);
    }
    return rows;
  }

  /** A total cannot tell which prefetches still wait; the history that is booked beside it can. */
  pairWith(history: History): void {
    this.#history = history;
  }

  /** The prefetches of all processes that still wait, by row name, if that can be read in time. */
  async waiting(): Promise<Map<string, Waiting> | undefined> {
    if (!this.#history) return undefined;
    return (await within(PATIENCE_MS, this.#history.read()).catch(() => undefined))?.waiting;
  }

  /** Never rejects. Counts whose fate is unknown are not sent again: none may count twice. */
  flush(): Promise<void> {
    return (this.#flushing = this.#flushing.then(() => this.#send()).catch(() => undefined));
  }

  async #send(): Promise<void> {
    const changes = [...this.#dirty].flatMap((row) => {
      const { pending, name, sent } = row;
      row.pending = new Map();
      for (const [counter, amount] of pending) sent.set(counter, (sent.get(counter) ?? 0) + amount);
      return Array.from(pending, ([counter, amount]) => ({ row, name, counter, amount }));
    });
    this.#dirty.clear();
    if (changes.length === 0) return;
    const amounts = changes.map(({ name, counter, amount }): [string, number] => [
      `${name} ${counter}`,
      amount,
    ]);
    const totals = await this.ledger.add(TOTALS, amounts);

    const labels = new Map<string, Buffer>();
    for (const [index, { row, name, counter, amount }] of changes.entries()) {
      const total = totals[index] ?? 0;
      // The label is written by each process once, and again if the book was lost.
      const isNew = row.totals.size === 0 || (total > 0 && total === amount);
      if (isNew && !labels.has(name)) labels.set(name, this.keyring.sealJson(row.label, name));
      row.totals.set(counter, total);
    }
    await this.ledger.put(TOTALS, [...labels]);
  }

  /** For a label that `row` does not look up. The caller keeps the row, and bounds their number. */
  newRow(label: Label): Row {
    const row = new Row(
      label,
      this.keyring.newest.name(`row ${JSON.stringify(label)}`),
      this.#dirty,
    );
    this.#all.push(row);
    return row;
  }
}

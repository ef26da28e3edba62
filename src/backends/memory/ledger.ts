import type { Book, Ledger } from '../ledger.js';
import { ownCopy } from './expiring-lru.js';

type Value = number | Buffer;

const NOTHING = Buffer.alloc(0);

const toBuffer = (value: Value) => (typeof value === 'number' ? Buffer.from(String(value)) : value);

/** The embedded ledger. Its books last as long as the process. */
export class MemoryLedger implements Ledger {
  readonly #books = new Map<string, Map<string, Value>>();

  add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    const fields = this.#open(book);
    const totals = amounts.map(([field, amount]) => {
      const total = Number(fields.get(field) ?? 0) + amount;
      return this.#write(book, field, total) ? total : 0;
    });
    return Promise.resolve(totals);
  }

  put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    for (const [field, value] of values) this.#write(book, field, ownCopy(value));
    return Promise.resolve();
  }

  swap(book: Book, field: string, before: Buffer | undefined, value: Buffer): Promise<boolean> {
    const same = toBuffer(this.#open(book).get(field) ?? NOTHING).equals(before ?? NOTHING);
    return Promise.resolve(same && this.#write(book, field, ownCopy(value)));
  }

  get(book: Book, fields: readonly string[]): Promise<(Buffer | undefined)[]> {
    const values = fields.map((field) => this.#open(book).get(field));
    return Promise.resolve(values.map((value) => (value === undefined ? value : toBuffer(value))));
  }

  read(book: Book): Promise<Map<string, Buffer>> {
    const all = Array.from(this.#open(book), ([field, value]) => [field, toBuffer(value)] as const);
    return Promise.resolve(new Map(all));
  }

  remove(book: Book, fields: readonly string[]): Promise<void> {
    for (const field of fields) this.#open(book).delete(field);
    return Promise.resolve();
  }

  #write(book: Book, field: string, value: Value): boolean {
    const fields = this.#open(book);
    const fits = fields.size < book.maxFields || fields.has(field);
    if (fits) fields.set(field, value);
    return fits;
  }

  #open({ name }: Book): Map<string, Value> {
    let fields = this.#books.get(name);
    if (!fields) this.#books.set(name, (fields = new Map<string, Value>()));
    return fields;
  }
}

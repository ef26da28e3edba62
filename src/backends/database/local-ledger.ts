import type { Book, Ledger } from '../ledger.js';

/** One book's fields, which nobody else changes meanwhile. */
export interface Fields {
  get(field: string): number | Buffer | undefined;
  /** False for a new field that the book has no room for. */
  set(field: string, value: number | Buffer): boolean;
  delete(field: string): unknown;
}

export const bytesOf = (value: number | Buffer | null): Buffer =>
  Buffer.isBuffer(value) ? value : Buffer.from(String(value));

/** The ledger of a database that works on this thread. */
export abstract class LocalLedger implements Ledger {
  abstract read(book: Book): Promise<Map<string, Buffer>>;
  protected abstract use<T>(
    book: Book,
    how: 'read' | 'write' | 'remove',
    work: (fields: Fields) => T,
  ): Promise<T>;

  add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    return this.use(book, 'write', (fields) =>
      amounts.map(([field, amount]) => {
        const total = (Number(fields.get(field)) || 0) + amount;
        return fields.set(field, total) ? total : 0;
      }),
    );
  }

  put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    return this.use(book, 'write', (fields) => values.forEach((pair) => fields.set(...pair)));
  }

  swap(book: Book, field: string, before: Buffer | undefined, value: Buffer): Promise<boolean> {
    return this.use(book, 'write', (fields) => {
      const held = fields.get(field);
      const same = held === undefined ? !before : before?.equals(bytesOf(held)) === true;
      return same && fields.set(field, value);
    });
  }

  get(book: Book, names: readonly string[]): Promise<(Buffer | undefined)[]> {
    return this.use(book, 'read', (fields) =>
      names
        .map((name) => fields.get(name))
        .map((held) => (held === undefined ? held : bytesOf(held))),
    );
  }

  remove(book: Book, names: readonly string[]): Promise<void> {
    return this.use(book, 'remove', (fields) => names.forEach((name) => fields.delete(name)));
  }
}

import { bytesOf, LocalLedger, type Fields } from '../database/local-ledger.js';
import type { Book } from '../ledger.js';
import { ownCopy } from './expiring-lru.js';

/** The embedded ledger. Its books last as long as the process. */
export class MemoryLedger extends LocalLedger {
  readonly #books = new Map<string, Map<string, number | Buffer>>();

  read({ name }: Book): Promise<Map<string, Buffer>> {
    const all = [...(this.#books.get(name) ?? [])];
    return Promise.resolve(new Map(all.map(([field, value]) => [field, bytesOf(value)])));
  }

  protected use<T>(book: Book, _: string, work: (fields: Fields) => T): Promise<T> {
    const all = this.#books.get(book.name) ?? new Map<string, number | Buffer>();
    this.#books.set(book.name, all);
    const set: Fields['set'] = (field, value) => {
      const fits = all.size < book.maxFields || all.has(field);
      if (fits) all.set(field, typeof value === 'number' ? value : ownCopy(value));
      return fits;
    };
    return Promise.resolve(work({ get: all.get.bind(all), set, delete: all.delete.bind(all) }));
  }
}

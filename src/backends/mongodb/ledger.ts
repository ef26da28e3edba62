import type { Book, Ledger } from '../ledger.js';
import { dateOf, type Field } from './collections.js';
import { falseIfDuplicate } from './faults.js';
import type { Server } from './server.js';

const idOf = (book: Book, name: string) => `${book.name}\n${name}`;

const bytesOf = ({ value }: Field) => (Buffer.isBuffer(value) ? value : Buffer.from(String(value)));

export class MongoLedger implements Ledger {
  constructor(private readonly server: Server) {}

  async add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    await this.#write(book, amounts, '$inc');
    const names = amounts.map(([name]) => name);
    return (await this.get(book, names)).map((total) => Number(total ?? 0));
  }

  put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    return this.#write(book, values, '$set');
  }

  async swap(book: Book, name: string, before: Buffer | undefined, value: Buffer) {
    const [room, expiresAt] = await this.#prolong(book);
    const _id = idOf(book, name);
    return this.server.run(async ({ fields }) => {
      if (before)
        return (
          (await fields.updateOne({ _id, value: before }, { $set: { value } })).matchedCount > 0
        );
      const field = { _id, book: book.name, name, value, expiresAt };
      return room > 0 && fields.insertOne(field).then(() => true, falseIfDuplicate);
    });
  }

  async get(book: Book, names: readonly string[]): Promise<(Buffer | undefined)[]> {
    const found = await this.#find({ _id: { $in: names.map((name) => idOf(book, name)) } });
    return names.map((name) => found.get(name));
  }

  read(book: Book): Promise<Map<string, Buffer>> {
    return this.#find({ book: book.name });
  }

  async remove(book: Book, names: readonly string[]): Promise<void> {
    const $in = names.map((name) => idOf(book, name));
    await this.server.run(({ fields }) => fields.deleteMany({ _id: { $in } }));
  }

  async #find(filter: object): Promise<Map<string, Buffer>> {
    const unexpired = { ...filter, expiresAt: { $gt: dateOf(this.server.clock.now()) } };
    const found = await this.server.run(({ fields }) =>
      fields.find(unexpired, { batchSize: 1000 }).toArray(),
    );
    return new Map(found.map((field) => [field.name, bytesOf(field)]));
  }

  async #write(book: Book, pairs: readonly [string, number | Buffer][], operator: '$inc' | '$set') {
    const [free, expiresAt] = await this.#prolong(book);
    const names = pairs.map(([name]) => name);
    const known = free < pairs.length ? await this.get(book, names) : [];
    let room = free;
    const writes = pairs.map(([name, value], index) => ({
      updateOne: {
        filter: { _id: idOf(book, name) },
        update: { [operator]: { value }, $setOnInsert: { book: book.name, name, expiresAt } },
        upsert: known[index] === undefined && room-- > 0,
      },
    }));
    if (writes.length > 0) await this.server.run(({ fields }) => fields.bulkWrite(writes));
  }

  /** Keeps the book for its `ttl` and a little more, so that its fields are seldom all written. */
  #prolong({ name: book, ttl, maxFields }: Book): Promise<[room: number, expiresAt: Date]> {
    const now = this.server.clock.now();
    const [$gt, $lt, expiresAt] = [dateOf(now), dateOf(now + ttl), dateOf(now + 1.1 * ttl)];
    return this.server.run(async ({ fields }) => {
      await fields.deleteMany({ book, expiresAt: { $lte: $gt } });
      await fields.updateMany({ book, expiresAt: { $gt, $lt } }, { $set: { expiresAt } });
      return [maxFields - (await fields.countDocuments({ book })), expiresAt];
    });
  }
}

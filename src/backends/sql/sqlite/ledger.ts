import { setImmediate as nextTurn } from 'node:timers/promises';
import { inSteps, LEDGER_PATIENCE_MS, LEDGER_STEP, type Book, type Ledger } from '../../ledger.js';
import { hostNow } from './clock.js';
import type { Column, Connection } from './connection.js';
import type { SqliteFile } from './file.js';
import { noText } from './schema.js';

type Stored = number | Buffer;

const READ_FIELD = `SELECT ${noText('value')} FROM $_book_field WHERE book = ? AND name = ?`;
const READ_FIELDS = `SELECT CAST(name AS BLOB), ${noText('value')} FROM $_book_field
WHERE book = ? AND name > ? ORDER BY name LIMIT ${LEDGER_STEP}`;

const bytesOf = (value: Column) => (Buffer.isBuffer(value) ? value : Buffer.from(String(value)));

const valueOf = (db: Connection, book: Book, field: string) =>
  db.get<[Column]>(READ_FIELD, [book.name, field])?.[0];

export class SqliteLedger implements Ledger {
  constructor(private readonly file: SqliteFile) {}

  add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    return inSteps(amounts, (some) =>
      this.#write(book, (db, set) =>
        some.map(([field, amount]) => {
          const total = (Number(valueOf(db, book, field)) || 0) + amount;
          return set(field, total) ? total : 0;
        }),
      ),
    );
  }

  async put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    await inSteps(values, (some) =>
      this.#write(book, (_, set) => some.map(([field, value]) => set(field, value))),
    );
  }

  swap(book: Book, field: string, before: Buffer | undefined, value: Buffer): Promise<boolean> {
    return this.#write(book, (db, set) => {
      const held = valueOf(db, book, field);
      const same = held === undefined ? !before : before?.equals(bytesOf(held)) === true;
      return same && set(field, value);
    });
  }

  get(book: Book, fields: readonly string[]): Promise<(Buffer | undefined)[]> {
    return inSteps(fields, (some) =>
      this.#use((db) =>
        some
          .map((field) => valueOf(db, book, field))
          .map((value) => (value === undefined ? value : bytesOf(value))),
      ),
    );
  }

  async read(book: Book): Promise<Map<string, Buffer>> {
    const all = new Map<string, Buffer>();
    for (let after = ''; ;) {
      const rows = await this.#use((db) =>
        db.all<[Column, Column]>(READ_FIELDS, [book.name, after]),
      );
      const known = all.size;
      for (const [name, value] of rows) all.set((after = String(name)), bytesOf(value));
      // A damaged index can lead back to rows that have been read.
      if (rows.length < LEDGER_STEP || all.size === known) return all;
    }
  }

  async remove(book: Book, fields: readonly string[]): Promise<void> {
    const sql = 'DELETE FROM $_book_field WHERE book = ? AND name = ?';
    await inSteps(fields, (some) =>
      this.#use((db) => db.transaction(() => some.map((field) => db.run(sql, [book.name, field])))),
    );
  }

  /** SQLite works on this thread, so requests get a turn before each step. */
  async #use<T>(work: (db: Connection) => T): Promise<T> {
    await nextTurn();
    return this.file.use(({ db }) => work(db), LEDGER_PATIENCE_MS);
  }

  /** `set` is false for a new field that the book has no room for. */
  #write<T>(
    book: Book,
    work: (db: Connection, set: (field: string, value: Stored) => boolean) => T,
  ): Promise<T> {
    return this.#use((db) => {
      let size: number | undefined;
      const set = (field: string, value: Stored) => {
        const row = [book.name, field, value];
        if (db.run('UPDATE $_book_field SET value = ?3 WHERE book = ?1 AND name = ?2', row) > 0)
          return true;
        size ??=
          db.get<[number]>('SELECT count(*) FROM $_book_field WHERE book = ?', [book.name])?.[0] ??
          0;
        return (
          size++ < book.maxFields && db.run('INSERT INTO $_book_field VALUES (?, ?, ?)', row) > 0
        );
      };
      return db.transaction(() => {
        db.run('INSERT OR REPLACE INTO $_book VALUES (?, ?)', [book.name, hostNow() + book.ttl]);
        return work(db, set);
      });
    });
  }
}

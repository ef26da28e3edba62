import { setImmediate as nextTurn } from 'node:timers/promises';
import { bytesOf, LocalLedger, type Fields } from '../../database/local-ledger.js';
import { LEDGER_PATIENCE_MS, LEDGER_STEP, type Book } from '../../ledger.js';
import { hostNow } from './clock.js';
import type { Column, Connection } from './connection.js';
import type { SqliteFile } from './file.js';
import { noText } from './schema.js';

const READ_FIELD = `SELECT ${noText('value')} FROM $_book_field WHERE book = ? AND name = ?`;
const READ_FIELDS = `SELECT CAST(name AS BLOB), ${noText('value')} FROM $_book_field
WHERE book = ? AND name > ? ORDER BY name LIMIT ${LEDGER_STEP}`;
const COUNT_FIELDS = 'SELECT count(*) FROM $_book_field WHERE book = ?';

export class SqliteLedger extends LocalLedger {
  constructor(private readonly file: SqliteFile) {
    super();
  }

  async read(book: Book): Promise<Map<string, Buffer>> {
    const all = new Map<string, Buffer>();
    for (let after = ''; ;) {
      const rows = await this.#step((db) =>
        db.all<[Column, Column]>(READ_FIELDS, [book.name, after]),
      );
      const known = all.size;
      for (const [name, value] of rows) all.set((after = String(name)), bytesOf(value));
      // A damaged index can lead back to rows that have been read.
      if (rows.length < LEDGER_STEP || all.size === known) return all;
    }
  }

  protected use<T>(book: Book, how: string, work: (fields: Fields) => T): Promise<T> {
    return this.#step((db) => {
      if (how === 'read') return work(fieldsOf(db, book));
      return db.transaction(() => {
        if (how === 'write')
          db.run('INSERT OR REPLACE INTO $_book VALUES (?, ?)', [book.name, hostNow() + book.ttl]);
        return work(fieldsOf(db, book));
      });
    });
  }

  /** SQLite works on this thread, so requests get a turn before each step. */
  async #step<T>(work: (db: Connection) => T): Promise<T> {
    await nextTurn();
    return this.file.use(({ db }) => work(db), LEDGER_PATIENCE_MS);
  }
}

function fieldsOf(db: Connection, { name, maxFields }: Book): Fields {
  let size: number | undefined;
  return {
    get: (field) => db.get<[Column]>(READ_FIELD, [name, field])?.[0] ?? undefined,
    set(field, value) {
      const row = [name, field, value];
      if (db.run('UPDATE $_book_field SET value = ?3 WHERE book = ?1 AND name = ?2', row) > 0)
        return true;
      size ??= db.get<[number]>(COUNT_FIELDS, [name])?.[0] ?? 0;
      return size++ < maxFields && db.run('INSERT INTO $_book_field VALUES (?, ?, ?)', row) > 0;
    },
    delete: (field) =>
      db.run('DELETE FROM $_book_field WHERE book = ? AND name = ?', [name, field]),
  };
}

import { hash } from 'node:crypto';
import { LEDGER_STEP, patiently, type Book, type Ledger } from '../../ledger.js';
import type { Server } from './server.js';

type Field = [name: string, total: number | null, value: Buffer | null];

const bytesOf = ([, total, value]: Field) => value ?? Buffer.from(String(total));

export class PostgresLedger implements Ledger {
  readonly #table: string;

  constructor(private readonly server: Server) {
    this.#table = `${server.schema}.book_field`;
  }

  add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    return this.#write(book, amounts, 'add');
  }

  async put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    await this.#write(book, values, 'put');
  }

  async swap(
    book: Book,
    field: string,
    before: Buffer | undefined,
    value: Buffer,
  ): Promise<boolean> {
    const text = `SELECT ${this.server.schema}.swap_field($1, $2, $3, $4, $5, $6)`;
    const digest = before && hash('sha256', before, 'buffer');
    const values = [book.name, book.ttl, book.maxFields, field, digest, value];
    return (await this.#rows<[boolean]>(text, values))[0]?.[0] === true;
  }

  async get(book: Book, fields: readonly string[]): Promise<(Buffer | undefined)[]> {
    const text = `SELECT name, total, value FROM ${this.#table} WHERE book = $1 AND name = ANY ($2)`;
    const rows = await this.#rows<Field>(text, [book.name, fields]);
    const found = new Map(rows.map((row) => [row[0], bytesOf(row)]));
    return fields.map((name) => found.get(name));
  }

  async read(book: Book): Promise<Map<string, Buffer>> {
    const text = `SELECT name, total, value FROM ${this.#table} WHERE book = $1 AND name > $2
      ORDER BY name LIMIT ${5 * LEDGER_STEP}`;
    const all = new Map<string, Buffer>();
    for (let after = ''; ;) {
      const rows = await patiently(this.#rows<Field>(text, [book.name, after]));
      for (const row of rows) all.set((after = row[0]), bytesOf(row));
      if (rows.length < 5 * LEDGER_STEP) return all;
    }
  }

  async remove(book: Book, fields: readonly string[]): Promise<void> {
    // The book's row first, as its other writers lock it.
    const text = `DELETE FROM ${this.#table} WHERE name = ANY ($2)
      AND book = (SELECT name FROM ${this.server.schema}.book WHERE name = $1 FOR UPDATE)`;
    await this.#rows(text, [book.name, fields]);
  }

  async #write(book: Book, pairs: readonly [string, number | Buffer][], how: 'add' | 'put') {
    const given = pairs.map(([, value]) => value);
    const rows = await this.#rows<[number]>(
      `SELECT * FROM ${this.server.schema}.write_book($1, $2, $3, $4, $5, $6)`,
      [
        book.name,
        book.ttl,
        book.maxFields,
        pairs.map(([name]) => name),
        ...(how === 'add' ? [given, null] : [null, given]),
      ],
    );
    return rows.flat();
  }

  #rows<Row extends unknown[]>(text: string, values: unknown[]): Promise<Row[]> {
    return this.server.rows<Row>('background', text, values);
  }
}

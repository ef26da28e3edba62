import { hash } from 'node:crypto';
import { LEDGER_STEP, patiently, type Book, type Ledger } from '../ledger.js';
import { defineScripts, type Client } from './connection.js';
import { swapField, writeBook } from './lua/ledger.js';

/** Each book is one hash. */
export class RedisLedger implements Ledger {
  #scripts;

  constructor(
    private client: Client,
    private readonly prefix: string,
  ) {
    this.#scripts = defineScripts(client, { swapField, writeBook });
  }

  moveTo(client: Client): void {
    this.client = client;
    this.#scripts = defineScripts(client, { swapField, writeBook });
  }

  async add(book: Book, amounts: readonly [string, number][]): Promise<number[]> {
    return (await this.#write('add', book, amounts)).map((total) => Number(String(total)));
  }

  async put(book: Book, values: readonly [string, Buffer][]): Promise<void> {
    await this.#write('put', book, values);
  }

  async swap(book: Book, field: string, before: Buffer | undefined, value: Buffer) {
    const digest = before ? hash('sha1', before) : '';
    const swapping = this.#scripts.swapField([this.#key(book)], book.ttl, field, digest, value);
    return (await swapping) === 1;
  }

  async get(book: Book, fields: readonly string[]): Promise<(Buffer | undefined)[]> {
    const values = await this.client.hmgetBuffer(this.#key(book), ...fields);
    return values.map((value) => value ?? undefined);
  }

  async read(book: Book): Promise<Map<string, Buffer>> {
    const all = new Map<string, Buffer>();
    let cursor = '0';
    do {
      const scan = this.client.hscanBuffer(this.#key(book), cursor, 'COUNT', LEDGER_STEP);
      const [next, pairs] = await patiently(scan);
      for (let at = 0; at < pairs.length; at += 2)
        all.set(String(pairs[at]), pairs[at + 1] as Buffer);
      cursor = String(next);
    } while (cursor !== '0');
    return all;
  }

  async remove(book: Book, fields: readonly string[]): Promise<void> {
    await this.client.hdel(this.#key(book), ...fields);
  }

  #write(how: 'add' | 'put', book: Book, pairs: readonly [string, number | Buffer][]) {
    const fixed = [how, book.ttl, book.maxFields];
    return this.#scripts.writeBook([this.#key(book)], ...fixed, ...pairs.flat()) as Promise<
      Buffer[]
    >;
  }

  #key({ name }: Book): string {
    return `${this.prefix}:l:${name}`;
  }
}

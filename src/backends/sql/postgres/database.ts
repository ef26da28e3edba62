import type { PostgresSource } from '../../../config/backend.js';
import { uniqueId } from '../../../config/ids.js';
import { within } from '../../../config/timing.js';
import { steadyNow } from '../../memory/expiring-lru.js';
import { bandOf, MAX_PARTS, type Band } from '../../part-cap.js';
import type { Invalidation } from '../../store.js';
import {
  SWEEP_STEP,
  type Database,
  type Read,
  type Snapshot,
  type Write,
} from '../../database/contract.js';
import { Batcher } from '../../database/batcher.js';
import { PostgresLedger } from './ledger.js';
import { readAll } from './reads.js';
import { CHURNING_TABLES } from './schema.js';
import { Server, type ServerOptions } from './server.js';

/** Autovacuum looks once a minute, which is too seldom when rows expire by the thousand. */
const VACUUM_AFTER_ROWS = 10_000;

export class PostgresDatabase implements Database {
  readonly server: Server;
  readonly ledger: PostgresLedger;
  readonly #reads = new Batcher((reads: Read[]) => readAll(this.server, reads));
  readonly #writes = new Batcher((writes: Write[]) => this.#writeAll(writes));
  readonly #drops = new Batcher(async (drops: [tokens: string[], ms: number][]) => {
    const tokens = drops.flatMap(([names]) => names);
    await this.#invalidate(
      { all: false, tokens, urlMarks: [] },
      Math.max(...drops.map(([, ms]) => ms)),
    );
    return [];
  });
  /** Those that parts were written to since they were last found within the cap. */
  readonly #grown = new Set<Band>();
  /** Those under way, which a read on another connection could overtake. One that is late is the guard's. */
  readonly #sending = new Map<Promise<void>, Invalidation>();
  #swept = 0;

  constructor(
    source: PostgresSource,
    private readonly options: ServerOptions,
  ) {
    this.server = new Server(source, options);
    this.ledger = new PostgresLedger(this.server);
  }

  now(): number {
    return this.server.clock.now();
  }

  ping(): Promise<void> {
    return this.server.ping();
  }

  pulse(): Promise<unknown> {
    return this.server.rows('prompt', `SELECT ${this.server.schema}.assert_writable()`);
  }

  read(read: Read): Promise<Snapshot> {
    return this.#sending.size === 0 ? this.#reads.call(read) : this.#readInTurn(read);
  }

  async write(write: Write): Promise<boolean> {
    const { record, ...rest } = write;
    return record ? (await this.#writeAll([rest], record))[0] === true : this.#writes.call(rest);
  }

  /** Those of users' writes, which are many and small, go together. */
  invalidate(invalidation: Invalidation, ms: number): Promise<void> {
    const { all, tokens, urlMarks, lasting } = invalidation;
    const sending =
      all || lasting || urlMarks.length > 0
        ? this.#invalidate(invalidation, ms)
        : this.#drops.call([tokens, ms]);
    // A write's response is held until it is over, so no request that follows the write is early.
    if (lasting) {
      const bounded = within(this.options.timeout, sending);
      const forget = () => this.#sending.delete(bounded);
      this.#sending.set(bounded, invalidation);
      bounded.then(forget, forget);
    }
    return sending;
  }

  async writePart(name: string, data: Buffer | undefined, ttl: number): Promise<boolean> {
    const { schema } = this.server;
    const now = this.now();
    const text = data
      ? `INSERT INTO ${schema}.part AS p VALUES ($1, $2, $3) ON CONFLICT (name)
         DO UPDATE SET expires_at = excluded.expires_at, data = excluded.data RETURNING 1`
      : `UPDATE ${schema}.part SET expires_at = greatest(expires_at, $2)
         WHERE name = $1 AND expires_at > $3 RETURNING 1`;
    const rows = await this.server.rows('prompt', text, [name, now + ttl, data ?? now]);
    if (data) this.#grown.add(bandOf(ttl));
    return rows.length > 0;
  }

  async readPart(name: string): Promise<Buffer | undefined> {
    const text = `SELECT data FROM ${this.server.schema}.part WHERE name = $1 AND expires_at > $2`;
    return (await this.server.rows<[Buffer]>('prompt', text, [name, this.now()]))[0]?.[0];
  }

  async sweep(): Promise<boolean> {
    const { server } = this;
    const [[expired] = [0]] = await server.rows<[number]>(
      'background',
      `SELECT ${server.schema}.sweep()`,
    );
    const count = expired + (await this.#capParts());
    this.#swept += count;
    if (count >= SWEEP_STEP) return true;
    if (this.#swept < VACUUM_AFTER_ROWS) return false;
    this.#swept = 0;
    // For a role that does not own the tables this does nothing, and autovacuum does it later.
    const tables = CHURNING_TABLES.map((table) => `${server.schema}.${table}`).join();
    await server.rows('background', `VACUUM (SKIP_LOCKED, TRUNCATE false) ${tables}`);
    return false;
  }

  close(): Promise<void> {
    return this.server.close();
  }

  async #readInTurn(read: Read): Promise<Snapshot> {
    for (const [sending, { all, tokens, urlMarks }] of [...this.#sending]) {
      if (all || urlMarks.length > 0 || read.tokens.some((name) => tokens.includes(name)))
        await sending;
    }
    const { row, versions } = await this.#reads.call(read);
    // Late tokens are not named here. Without their stamp, they are read by name afterwards.
    return { row: row && { ...row, late: undefined }, versions };
  }

  /** Not in the function `sweep`, which a role that does not own the schema could not replace. */
  async #capParts(): Promise<number> {
    const part = `${this.server.schema}.part`;
    // The inner query locks nothing, and a row that a writer holds is left for the next step.
    const text = `DELETE FROM ${part} WHERE name = ANY (ARRAY(SELECT name FROM ${part} WHERE name = ANY (ARRAY(
      SELECT name FROM ${part} WHERE expires_at > $1 AND expires_at <= $2
      ORDER BY expires_at DESC OFFSET ${MAX_PARTS} LIMIT ${SWEEP_STEP})) FOR UPDATE SKIP LOCKED)) RETURNING 1`;
    let total = 0;
    for (const band of [...this.#grown]) {
      this.#grown.delete(band);
      const times = band.map((left) => this.now() + left);
      const { length } = await this.server.rows('background', text, times);
      if (length > 0) this.#grown.add(band);
      total += length;
    }
    return total;
  }

  async #writeAll(writes: Write[], record?: Write['record']): Promise<boolean[]> {
    const rows = await this.server.rows<[string]>(
      'prompt',
      `SELECT * FROM ${this.server.schema}.write_keys($1, $2, $3, $4)`,
      [JSON.stringify(writes), record?.head, record?.body, record?.late],
    );
    const written = new Set(rows.flat());
    return writes.map(({ key }) => written.has(key));
  }

  async #invalidate({ all, tokens, urlMarks }: Invalidation, ms: number): Promise<void> {
    const [names, lengths] = [
      urlMarks.map(({ name }) => name),
      urlMarks.map(({ length }) => length),
    ];
    const sentAt = steadyNow();
    const [[time] = [0]] = await this.server.rows<[number]>(
      'prompt',
      `SELECT ${this.server.schema}.invalidate($1, $2, $3, $4, $5, $6)`,
      [uniqueId(), ms, all, tokens, names, lengths],
    );
    // What this process begins from now on must not seem to have begun before it.
    this.server.clock.observe(sentAt, [time, time]);
  }
}

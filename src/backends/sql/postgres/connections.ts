import type * as Pg from 'pg';
import type { PostgresSource } from '../../../config/backend.js';
import { finishesWithin } from '../../../config/timing.js';
import { codeOf, isFull } from './faults.js';
import { configOf, hangUp, openPool } from './pool.js';
import { untraced } from '../../database/untraced.js';

/** `prompt` is for what requests wait for, so that the queue and the sweep never hold them up. */
const SIZES = { prompt: 3, background: 2, listener: 1 };
export type Lane = keyof typeof SIZES;

/** After the server had no connection to spare, none is asked for during this time. */
const SHARING_MS = 5000;

/** Not behind a pooler, where the app would get the session next. It makes up the process id. */
const READ_COMMITTED = `SELECT set_config('default_transaction_isolation', 'read committed', false)
  WHERE pg_backend_pid() = $1`;

/**
 * This process's own few connections. A user's `Pool` lends its settings and its `connect` listeners,
 * never a connection: a lookup cannot queue behind the app's queries, nor the app behind lookups.
 */
export class Connections {
  readonly #pools: Record<Lane, Pg.Pool>;
  readonly #clients = new Set<Pg.ClientBase>();
  /** Each pool's connections that have logged in. */
  readonly #open = new Map<Pg.Pool, Set<Pg.ClientBase>>();
  #shared: Pg.Pool | undefined;

  constructor(
    source: PostgresSource,
    private readonly onSharing: () => void,
  ) {
    const open = (max: number) => {
      const pool = openPool(source, max, this.#clients);
      const clients = new Set<Pg.ClientBase>();
      this.#open.set(pool, clients);
      return pool.on('connect', (client) => {
        clients.add(client.once('end', () => clients.delete(client)));
      });
    };
    // Both lanes together are no larger than the app's own pool, so with `max: 1` they are one.
    const most = Math.max(1, configOf(source).max ?? Infinity);
    const prompt = open(Math.min(SIZES.prompt, Math.ceil(most / 2)));
    const background = most > 1 ? open(Math.min(SIZES.background, Math.floor(most / 2))) : prompt;
    this.#pools = { prompt, background, listener: open(SIZES.listener) };
  }

  /** The server has no connection to spare, so the lanes share those that are open. */
  get sharing(): boolean {
    return this.#shared !== undefined;
  }

  /** Lends a connection. Its queries are not traced: each serves many requests, or none. */
  use<T>(lane: Lane, work: (client: Pg.PoolClient) => Promise<T>): Promise<T> {
    return untraced(() => this.#lend(lane, work));
  }

  /** The connection is kept for reuse unless its session may be of no more use. */
  async #lend<T>(lane: Lane, work: (client: Pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await this.#connect(lane);
    try {
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      const code = codeOf(error);
      // Only a stricter default than ours fails to serialize.
      if (code === '40001')
        await client.query(READ_COMMITTED, [processIdOf(client)]).catch(() => undefined);
      // After a failover, a new connection may lead to a server that takes writes.
      client.release(!(error as Pg.DatabaseError).severity || /^(25|57P|08)/.test(code));
      throw error;
    }
  }

  async close(): Promise<void> {
    await finishesWithin(500, Promise.allSettled([...this.#open.keys()].map((pool) => pool.end())));
    // A frozen server never closes its side.
    for (const client of this.#clients) hangUp(client);
  }

  async #connect(lane: Lane): Promise<Pg.PoolClient> {
    if (lane === 'listener') return this.#pools.listener.connect();
    try {
      return await (this.#shared ?? this.#pools[lane]).connect();
    } catch (error) {
      const shared = isFull(error) && (this.#shared ?? this.#share());
      if (!shared) throw error;
      return shared.connect();
    }
  }

  /** Holds a pool that has connections at its present size, so that callers queue for them. */
  #share(): Pg.Pool | undefined {
    const sizeOf = (pool: Pg.Pool) => this.#open.get(pool)?.size ?? 0;
    const pool = [this.#pools.prompt, this.#pools.background].find(sizeOf);
    if (!pool) return undefined;
    const { max } = pool.options;
    pool.options.max = sizeOf(pool);
    setTimeout(() => {
      pool.options.max = max;
      this.#shared = undefined;
    }, SHARING_MS).unref();
    this.onSharing();
    return (this.#shared = pool);
  }
}

/** As the server, or a pooler, named it in its greeting. */
export const processIdOf = (client: Pg.ClientBase): number | undefined =>
  (client as { processID?: number }).processID;

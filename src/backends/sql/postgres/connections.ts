import type * as Pg from 'pg';
import type { PostgresSource } from '../../../config/backend.js';
import { loadPeer } from '../../../config/optional-peer.js';
import { finishesWithin } from '../../../config/timing.js';

/** `prompt` is for what requests wait for, so that the queue and the sweep never hold them up. */
const SIZES = { prompt: 3, background: 2, listener: 1 };
export type Lane = keyof typeof SIZES;

/** A connection that is silent for this long is given up. */
const SILENCE_MS = 10_000;

const PARSERS: Record<number, (text: string) => unknown> = {
  16: (text) => text === 't',
  17: (text) => (text.startsWith('\\x') ? Buffer.from(text.slice(2), 'hex') : unescapeBytes(text)),
  21: Number,
  23: Number,
  114: JSON.parse,
  701: Number,
  3802: JSON.parse,
};

/** For a server with `bytea_output = escape`. */
const unescapeBytes = (text: string) =>
  Buffer.from(
    text.replace(/\\(\\|\d{3})/g, (_, code: string) =>
      code === '\\' ? code : String.fromCharCode(parseInt(code, 8)),
    ),
    'latin1',
  );

/** pg's own parsers are global, and apps replace them. */
const types = { getTypeParser: (oid: number) => PARSERS[oid] ?? String } as Pg.CustomTypesConfig;

const isPool = (source: PostgresSource): source is Pg.Pool =>
  typeof source === 'object' && 'totalCount' in source;

function configOf(source: PostgresSource): Pg.PoolConfig {
  if (typeof source === 'string') return { connectionString: source };
  const options: Pg.PoolConfig = isPool(source) ? source.options : source;
  // A pool hides its password from a spread.
  return { ...options, ...('password' in options && { password: options.password }) };
}

/**
 * This process's own few connections. A user's `Pool` lends its settings and its `connect` listeners,
 * never a connection: a lookup cannot queue behind the app's queries, nor the app behind lookups.
 */
export class Connections {
  readonly #pools: Record<Lane, Pg.Pool>;
  readonly #clients = new Set<Pg.PoolClient>();

  constructor(source: PostgresSource) {
    const Pool = isPool(source)
      ? (source.constructor as typeof Pg.Pool)
      : (loadPeer('pg', 'forefetch: the "postgres" option') as typeof Pg).Pool;
    const config = configOf(source);
    // A pool that is as small as the app's own has one lane for all its queries.
    const most = Math.max(1, config.max ?? Infinity);
    const open = (max: number) => {
      const pool = new Pool({
        application_name: 'forefetch',
        ...config,
        ...{
          max,
          min: 0,
          types,
          binary: false,
          pipeline: false,
          keepAlive: true,
          allowExitOnIdle: false,
        },
        ...{ idleTimeoutMillis: 60_000, connectionTimeoutMillis: 3000, query_timeout: SILENCE_MS },
      });
      // A query reports its connection's failure; an idle one is replaced.
      pool.on('error', () => undefined);
      pool.on('connect', (client) => {
        this.#clients.add(
          client.on('error', () => undefined).once('end', () => this.#clients.delete(client)),
        );
        if (isPool(source))
          for (const listener of source.listeners('connect')) listener.call(source, client);
      });
      return pool;
    };
    const prompt = open(Math.min(SIZES.prompt, Math.ceil(most / 2)));
    const background = most > 1 ? open(Math.min(SIZES.background, Math.floor(most / 2))) : prompt;
    this.#pools = { prompt, background, listener: open(SIZES.listener) };
  }

  /** Lends a connection. It is kept for reuse unless its session may be of no more use. */
  async use<T>(lane: Lane, work: (client: Pg.PoolClient) => Promise<T>): Promise<T> {
    const client = await this.#pools[lane].connect();
    try {
      const result = await work(client);
      client.release();
      return result;
    } catch (error) {
      const { severity, code } = error as Pg.DatabaseError;
      // After a failover, a new connection may lead to a server that takes writes.
      client.release(severity === undefined || /^(25|57P|08)/.test(code ?? ''));
      throw error;
    }
  }

  /** True if the lane has a connection, busy or not. */
  has(lane: Lane): boolean {
    return this.#pools[lane].totalCount > 0;
  }

  async close(): Promise<void> {
    const ending = Promise.allSettled(
      [...new Set(Object.values(this.#pools))].map((pool) => pool.end()),
    );
    await finishesWithin(500, ending);
    // A frozen server never closes its side.
    for (const client of this.#clients) (client as Partial<Pg.Client>).connection?.stream.destroy();
  }
}

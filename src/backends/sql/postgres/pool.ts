import type * as Pg from 'pg';
import type { PostgresSource } from '../../../config/backend.js';
import { loadPeer } from '../../../config/optional-peer.js';
import { markOwn } from '../../database/own-connections.js';

/** A connection that is silent for this long is given up. */
const SILENCE_MS = 10_000;

const isPool = (source: PostgresSource): source is Pg.Pool =>
  typeof source === 'object' && 'totalCount' in source;

export const configOf = (source: PostgresSource): Pg.PoolConfig =>
  typeof source === 'string'
    ? { connectionString: source }
    : isPool(source)
      ? source.options
      : (source as Pg.PoolConfig);

function driverOf(source: PostgresSource): Pick<typeof Pg, 'Pool' | 'Client'> {
  if (!isPool(source)) return loadPeer('pg', 'forefetch: the "postgres" option') as typeof Pg;
  // The class at the root: an app's subclass need not pass our options on.
  let Pool = source.constructor as typeof Pg.Pool;
  const parent = () => Object.getPrototypeOf(Pool) as typeof Pg.Pool;
  while ('connect' in Object(parent().prototype)) Pool = parent();
  return { Pool, Client: (source as unknown as typeof Pg).Client };
}

/** The pure JavaScript client has a socket, and pg-native's has none. */
export const hangUp = (client: Pg.ClientBase): void =>
  void (client as Partial<Pg.Client>).connection?.stream.destroy();

/** A pool of our own with the settings of `source`. `clients` has its clients, also while they connect. */
export function openPool(
  source: PostgresSource,
  max: number,
  clients: Set<Pg.ClientBase>,
): Pg.Pool {
  const driver = driverOf(source);
  const config = configOf(source);
  class Client extends ((config.Client as typeof Pg.Client | undefined) ?? driver.Client) {
    override connect(): never;
    override connect(done?: (error: Error | null) => void): void {
      clients.add(markOwn(this));
      // A query reports its connection's failure.
      this.on('error', () => undefined).once('end', () => clients.delete(this));
      super.connect((error: Error | null) => {
        // After a login that fails on this side, pg leaves the socket open, and it takes up a slot.
        if (error && clients.delete(this)) hangUp(this);
        done?.(error);
      });
    }
  }
  const pool = new driver.Pool({
    application_name: 'forefetch',
    ...config,
    ...{ Client, max, min: 0, binary: false, pipeline: false },
    ...{ keepAlive: true, allowExitOnIdle: false, idleTimeoutMillis: 60_000 },
    ...{ connectionTimeoutMillis: 3000, query_timeout: SILENCE_MS },
  });
  // A pool hides its password from a spread, and an app may rotate it.
  Object.defineProperty(pool.options, 'password', { get: () => config.password });
  // An idle connection that fails is replaced.
  pool.on('error', () => undefined);
  if (isPool(source)) {
    pool.on('connect', (client) => {
      for (const listener of source.listeners('connect')) listener.call(source, client);
    });
  }
  return markOwn(pool);
}

import type * as Pg from 'pg';
import { markOwn } from '../../backends/database/own-connections.js';
import { untraced } from '../../backends/database/untraced.js';

const TIMEOUT_MS = 5000;

type Parameters = Pg.ClientConfig & { options?: string; sslnegotiation?: string };

/** How one of the app's clients reaches its database, for short connections of the engine's own. */
export class Login {
  /** The same for logins that see the same database in the same way. */
  readonly key: string;
  readonly database: string;
  /** A connection that began before this may have other settings than a new one. */
  defaultsChangedAt = -Infinity;
  #defaults: string | undefined;
  #config: Pg.ClientConfig;

  constructor(
    private readonly driver: typeof Pg,
    client: Pg.Client,
    pool: Pg.PoolConfig | undefined,
  ) {
    const own = (client as unknown as { connectionParameters: Parameters }).connectionParameters;
    const { host, port, database, user, options, ssl, sslnegotiation } = own;
    // A pool's may be a function, which gives a new token each time.
    const password = typeof pool?.password === 'function' ? pool.password : client.password;
    const route = { host, port, ssl, sslnegotiation, stream: pool?.stream };
    this.#config = { ...route, database, user, password, options };
    this.key = JSON.stringify([host, port, database, user, options]);
    this.database = database ?? '';
  }

  /** Takes the password of a newer client. */
  renew(newer: Login): void {
    this.#config = newer.#config;
  }

  noteDefaults(defaults: string): void {
    if ((this.#defaults ?? defaults) !== defaults) this.defaultsChangedAt = performance.now();
    this.#defaults = defaults;
  }

  query<Row extends object>(text: string, values?: unknown[]): Promise<Row[]> {
    return untraced(async () => {
      const client = new this.driver.Client({
        ...this.#config,
        application_name: 'forefetch',
        connectionTimeoutMillis: TIMEOUT_MS,
        query_timeout: TIMEOUT_MS,
        // The app's own parsers may read any type in another way.
        types: { getTypeParser: () => (text: string) => text },
      });
      markOwn(client).on('error', () => undefined);
      try {
        await client.connect();
        return (await client.query<Row>(text, values)).rows;
      } finally {
        client.end().catch(() => undefined);
      }
    });
  }

  /** Whether the server's process for a connection has ended. */
  async hasEnded(pid: number): Promise<boolean> {
    return (await this.query('SELECT 1 FROM pg_stat_activity WHERE pid = $1', [pid])).length === 0;
  }
}

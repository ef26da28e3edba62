import { markOwn } from '../../backends/database/own-connections.js';
import { untraced } from '../../backends/database/untraced.js';
import type { Connection, ConnectionClass } from './internals.js';

const TIMEOUT_MS = 5000;

/** The app's own settings may read a row in any other way. */
const AS_TEXT = {
  rowsAsArray: true,
  nestTables: false,
  typeCast: (field: { string(encoding: string): string | null }) => field.string('utf8'),
};
const OWN = { database: undefined, pool: undefined, queryFormat: undefined, debug: false };

type Rows = (string | null)[][];

/** How one of the app's connections reaches its server, for short connections of the engine's own. */
export class Login {
  /** The same for logins that see the same server in the same way. */
  readonly key: string;
  #config: Connection['config'];

  constructor(
    private readonly Class: ConnectionClass,
    config: Connection['config'],
  ) {
    this.key = JSON.stringify([config.host, config.port, config.socketPath, config.user]);
    this.#config = { ...config };
  }

  /** Takes the password of a newer connection. */
  renew(newer: Login): void {
    this.#config = newer.#config;
  }

  query(texts: string[]): Promise<Rows[]> {
    return untraced(async () => {
      if (this.#config.stream && typeof this.#config.stream !== 'function')
        throw new Error('its "stream" option is not a function, so serves one connection only');
      const config = { ...this.#config, ...OWN, ...AS_TEXT, connectTimeout: TIMEOUT_MS };
      const connection = new this.Class({ config });
      markOwn(connection).on('error', () => undefined);
      const run = (sql: string) =>
        new Promise<Rows>((resolve, reject) => {
          const options = { sql, timeout: TIMEOUT_MS, ...AS_TEXT };
          connection.query(options, (error, rows) => (error ? reject(error) : resolve(rows)));
        });
      try {
        const results = await Promise.all(texts.map(run));
        connection.end(() => undefined);
        return results;
      } catch (error) {
        connection.stream.destroy();
        throw error;
      }
    });
  }

  /** Whether the server's thread for a connection has ended. */
  async hasEnded(id: number): Promise<boolean> {
    const [rows] = await this.query([
      `SELECT 1 FROM information_schema.PROCESSLIST WHERE ID = ${id}`,
    ]);
    return rows?.length === 0;
  }
}

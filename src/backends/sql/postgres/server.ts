import type { PoolClient, QueryResult } from 'pg';
import type { PostgresSource } from '../../../config/backend.js';
import { within } from '../../../config/timing.js';
import type { Problems } from '../../../events/problems.js';
import { StoreRefusal } from '../../guard.js';
import { steadyNow } from '../../memory/expiring-lru.js';
import { SharedClock } from '../../shared-clock.js';
import { SCHEMA_VERSION } from '../../database/contract.js';
import { sqlNameOf } from '../names.js';
import { NEWER_SCHEMA, DatabaseProblems, type Wording } from '../../database/problems.js';
import { Connections, type Lane } from './connections.js';
import * as faults from './faults.js';
import { quoteName } from './literals.js';
import { types } from './parsers.js';
import { Setup } from './setup.js';

/** After a failed ping. Each new connection costs the server a process. */
const REST_MS = 100;
/** Each refused login is also a line in the server's log. */
const TURNED_AWAY_REST_MS = 1000;
const SHARING_SHOWN_MS = 60_000;
const ATTEMPTS = 5;

export interface ServerOptions {
  prefix: string;
  timeout: number;
  problems: Problems;
  onRefusal: () => void;
}

/** One PostgreSQL server: whether it can be used, what time it is there, and queries on it. */
export class Server {
  /** Quoted. */
  readonly schema: string;
  readonly clock = new SharedClock();
  readonly problems: DatabaseProblems;
  readonly connections: Connections;
  connected = false;
  /** The tables are there, and of a version that this process knows. */
  #ready = false;
  #ping: Promise<void> | undefined;
  readonly #setup: Setup;

  constructor(
    source: PostgresSource,
    private readonly options: ServerOptions,
  ) {
    this.connections = new Connections(source, () =>
      this.problems.warn(faults.SHARING, SHARING_SHOWN_MS),
    );
    this.#setup = new Setup(sqlNameOf(options.prefix));
    this.schema = quoteName(sqlNameOf(options.prefix));
    this.problems = new DatabaseProblems(options.problems, 'postgres', 'PostgreSQL');
  }

  /** Rows as lists. No statement is named, since a pooler would not keep it. */
  async rows<Row extends unknown[]>(lane: Lane, text: string, values?: unknown[]): Promise<Row[]> {
    return (
      await this.run(lane, (client) => client.query<Row>({ text, values, types, rowMode: 'array' }))
    ).rows;
  }

  run<Result extends QueryResult | QueryResult[]>(
    lane: Lane,
    statement: (client: PoolClient) => Promise<Result>,
  ): Promise<Result> {
    if (!this.#ready) return Promise.reject(new Error('PostgreSQL is not connected'));
    return this.#attempt(lane, statement);
  }

  /** One is under way at a time. It fails for all who join it once it is late, so that a slow server stays failed. */
  ping(): Promise<void> {
    if (this.#ping) return this.#ping;
    const checking = this.#check();
    const over = () => (this.#ping = undefined);
    checking.then(over, (error) => {
      this.connected = false;
      setTimeout(over, faults.turnedAway(error) ? TURNED_AWAY_REST_MS : REST_MS).unref();
    });
    return (this.#ping = within(this.options.timeout, checking));
  }

  close(): Promise<void> {
    this.connected = this.#ready = false;
    return this.connections.close();
  }

  async #check(): Promise<void> {
    const wasReady = this.#ready;
    if (!wasReady) await this.#attempt('prompt', (client) => this.#setUp(client));
    const text = `SELECT max(version) AS version, ${this.schema}.assert_writable() AS time
      FROM ${this.schema}.schema_version`;
    // A session's first call is slow, and so a poor reading of the clock.
    for (let left = wasReady ? 1 : 2; left > 0; left--) {
      const sentAt = steadyNow();
      const { rows } = await this.#attempt('prompt', (client) =>
        client.query<{ version: number; time?: number }>({ text, types }),
      );
      const [{ version: found = 0, time } = {}] = rows;
      if (found > SCHEMA_VERSION) this.#giveUp(NEWER_SCHEMA);
      if (time) this.clock.observe(sentAt, [time, time]);
    }
    if (!this.connected) this.problems.recovered();
    this.connected = this.#ready = true;
  }

  async #setUp(client: PoolClient): Promise<void> {
    const cluttered = faults.cluttered(this.schema);
    const outcome = await this.#setup.run(client).catch(async (error: unknown) => {
      const code = faults.codeOf(error);
      if (faults.isInTheWay(code)) this.#giveUp(cluttered);
      if (code !== '42501' || !this.#setup.creating) throw error;
      const text = 'SELECT current_user AS role';
      const { rows } = await client.query<{ role: string }>({ text, types });
      return this.#giveUp(faults.cannotCreate(this.options.prefix, rows[0]?.role ?? ''));
    });
    if (outcome === 'ready') return;
    const wordings = {
      'old-server': faults.OLD_SERVER,
      newer: NEWER_SCHEMA,
      published: faults.published(this.options.prefix),
      unkeyed: cluttered,
      damaged: faults.LOST_TABLES,
    };
    this.#giveUp(wordings[outcome]);
  }

  #giveUp(wording: Wording): never {
    this.#ready = false;
    this.problems.refused(wording);
    // With a severity, like the server's own errors, so that the connection is kept.
    throw Object.assign(new Error(`PostgreSQL ${wording[0]}`), { severity: 'ERROR' });
  }

  async #attempt<T>(lane: Lane, work: (client: PoolClient) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.connections.use(lane, work);
      } catch (error) {
        const code = faults.codeOf(error);
        if (attempt === ATTEMPTS || !faults.isConflict(code)) throw this.#explained(error, code);
      }
    }
  }

  #explained(error: unknown, code: string): unknown {
    if (faults.isMissing(code)) this.connected = this.#ready = false;
    const refusal = faults.REFUSALS[code];
    const wording = refusal ?? (code === '55P03' ? faults.LOCKED : faults.turnedAway(error));
    if (wording) this.problems.refused(wording);
    if (!refusal) return error;
    this.options.onRefusal();
    return new StoreRefusal(`PostgreSQL ${refusal[0]}`, { cause: error });
  }
}

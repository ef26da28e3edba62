import { setTimeout as sleep } from 'node:timers/promises';
import type { PoolClient } from 'pg';
import { processIdOf } from './connections.js';
import { POOLER } from './faults.js';
import { types } from './parsers.js';
import type { Server } from './server.js';

const POLL_MS = 25;
/** Nothing announces a job that falls due, and a notification can be lost with its connection. */
const LISTENING_POLL_MS = 250;
const RETRY_MS = 500;

/** Tells a worker when a job may have come: by BullMQ's NOTIFY where it can LISTEN, or else by time. */
export class JobAlerts {
  #listening = false;
  #alerted = false;
  #closed = false;
  #pooled = false;
  #wake: (() => void) | undefined;
  #hangUp: (() => void) | undefined;

  constructor(
    private readonly server: Server,
    private readonly queue: string,
  ) {
    void this.#keepListening();
  }

  /** Resolves at once if a job has come since the last call. */
  async next(): Promise<void> {
    if (!this.#mayListen) this.#hangUp?.();
    if (!this.#alerted) {
      let timer;
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
        timer = setTimeout(resolve, this.#listening ? LISTENING_POLL_MS : POLL_MS);
      });
      clearTimeout(timer);
    }
    this.#alerted = false;
  }

  close(): void {
    this.#closed = true;
    this.#hangUp?.();
    this.#alert();
  }

  /** Where connections are scarce, lookups need them more. */
  get #mayListen(): boolean {
    return this.server.connected && !this.server.connections.sharing;
  }

  #alert(): void {
    this.#alerted = true;
    this.#wake?.();
  }

  async #keepListening(): Promise<void> {
    const { connections, problems } = this.server;
    while (!this.#closed) {
      if (this.#mayListen)
        await connections.use('listener', (client) => this.#listen(client)).catch(() => undefined);
      this.#listening = false;
      if (this.#pooled) return problems.warn(POOLER);
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  /** Always rejects, which ends the connection. */
  async #listen(client: PoolClient): Promise<never> {
    const ended = new Promise<void>((resolve) => {
      this.#hangUp = resolve;
      client.once('error', () => resolve());
    });
    const text = 'SELECT pg_backend_pid() AS pid';
    const { rows } = await client.query<{ pid: number }>({ text, types });
    // A pooler makes up the process id. There LISTEN would stick to a session that others then get.
    this.#pooled = rows[0]?.pid !== processIdOf(client);
    if (!this.#pooled && !this.#closed) {
      client.on('notification', ({ payload }) => payload === this.queue && this.#alert());
      await client.query('LISTEN bullmq_jobs');
      this.#listening = true;
      this.#alert();
      await ended;
    }
    throw new Error('no longer listening');
  }
}

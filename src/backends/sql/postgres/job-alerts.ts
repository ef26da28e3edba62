import { setTimeout as sleep } from 'node:timers/promises';
import type { PoolClient } from 'pg';
import { POOLER } from './faults.js';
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

  #alert(): void {
    this.#alerted = true;
    this.#wake?.();
  }

  async #keepListening(): Promise<void> {
    const { connections, problems } = this.server;
    while (!this.#closed) {
      const listening = connections.use('listener', (client) => this.#listen(client));
      const direct = await listening.catch(() => true);
      this.#listening = false;
      if (!direct) return problems.warn(POOLER);
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }

  /** False behind a pooler, where LISTEN would succeed, and stick to a session that others then get. */
  async #listen(client: PoolClient): Promise<boolean> {
    const ended = new Promise<void>((resolve, reject) => {
      this.#hangUp = resolve;
      client.once('error', reject);
    });
    ended.catch(() => undefined);
    const { rows } = await client.query<{ pid: number }>('SELECT pg_backend_pid() AS pid');
    // A pooler makes up the process id that it greets a client with.
    if (rows[0]?.pid !== (client as { processID?: number }).processID) return false;
    client.on('notification', ({ payload }) => payload === this.queue && this.#alert());
    await client.query('LISTEN bullmq_jobs');
    this.#listening = true;
    this.#alert();
    if (!this.#closed) await ended;
    return true;
  }
}

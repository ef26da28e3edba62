import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from './contract.js';

const SWEEP_MS = 1000;
const RETRY_MS = 100;
/** Between the steps of a long sweep, so that requests get their turn. */
const STEP_REST_MS = 5;

/** Reaches the database and sweeps it, until it is stopped. The database itself reports its faults. */
export class Upkeep {
  /** True if the last `ping` succeeded. */
  connected = false;
  readonly #stopping = new AbortController();

  constructor(private readonly database: Database<unknown>) {
    this.#run().catch(() => undefined);
  }

  stop(): void {
    this.#stopping.abort();
  }

  async #run(): Promise<void> {
    const { database } = this;
    const rest = (ms: number) =>
      sleep(ms, undefined, { ref: false, signal: this.#stopping.signal });
    for (;;) {
      this.connected = await database.ping().then(
        () => true,
        () => false,
      );
      await rest(this.connected ? SWEEP_MS : RETRY_MS);
      while (this.connected && (await database.sweep?.().catch(() => false)))
        await rest(STEP_REST_MS);
    }
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from './database.js';

const SWEEP_MS = 1000;
const RETRY_MS = 100;
/** Between the steps of a long sweep, so that requests get their turn. */
const STEP_REST_MS = 5;

/** Reaches the database and sweeps it, until the returned function is called. */
export function startUpkeep(database: Database): () => void {
  const stopping = new AbortController();
  const rest = (ms: number) => sleep(ms, undefined, { ref: false, signal: stopping.signal });
  const run = async () => {
    for (;;) {
      await database.ping().catch(() => undefined);
      await rest(database.connected ? SWEEP_MS : RETRY_MS);
      // The database itself reports what it refuses.
      while (database.connected && (await database.sweep().catch(() => false))) {
        await rest(STEP_REST_MS);
      }
    }
  };
  run().catch(() => undefined);
  return () => stopping.abort();
}

import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import lockfile from 'proper-lockfile';
import { cache } from './paths.js';

/** Runs `work` while no other process of this checkout holds the lock called `name`. */
export async function withLock(name, work) {
  mkdirSync(cache, { recursive: true });
  const release = await lockfile.lock(join(cache, name), {
    realpath: false,
    stale: 20_000,
    retries: { retries: 1500, factor: 1, minTimeout: 200 },
  });
  try {
    return await work();
  } finally {
    await release();
  }
}

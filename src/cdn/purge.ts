import { setTimeout as sleep } from 'node:timers/promises';
import type { CdnSettings } from '../config/cdn.js';
import { within } from '../config/timing.js';
import { messageOf } from '../events/log.js';
import { CdnKeys, type Purge } from './keys.js';

const FIRST_PAUSE_MS = 100;
const LONGEST_PAUSE_MS = 15_000;

/** A failure that says when another attempt may work: in `retryIn` milliseconds, or never. */
export class PurgeRefused extends Error {
  override name = 'PurgeRefused';

  constructor(
    message: string,
    readonly retryIn: number,
  ) {
    super(message);
  }
}

async function attempt({ purge, timeout }: CdnSettings, keys: string[]): Promise<void> {
  const controller = new AbortController();
  try {
    await within(timeout, Promise.resolve(purge([...keys], { signal: controller.signal })));
  } catch (error) {
    controller.abort();
    throw error;
  }
}

async function purgeBatch(cdn: CdnSettings, keys: string[]): Promise<void> {
  for (let failures = 0; ; failures++) {
    try {
      return await attempt(cdn, keys);
    } catch (error) {
      const asked = error instanceof PurgeRefused ? error.retryIn : 0;
      if (failures >= cdn.retries || asked > LONGEST_PAUSE_MS) throw error;
      const backoff = FIRST_PAUSE_MS * 2 ** failures * (1 + Math.random() / 2);
      await sleep(Math.max(asked, Math.min(backoff, LONGEST_PAUSE_MS)));
    }
  }
}

/** One batch at a time, to stay within a CDN's rate. Stops at the first that fails for good. */
export async function purgeKeys(cdn: CdnSettings, keys: string[]): Promise<void> {
  for (let done = 0; done < keys.length; done += cdn.batchSize) {
    try {
      await purgeBatch(cdn, keys.slice(done, done + cdn.batchSize));
    } catch (cause) {
      const left = `${keys.length - done} of ${keys.length} keys`;
      throw new Error(`the CDN's purge failed for ${left} (${messageOf(cause)})`, { cause });
    }
  }
}

/** Call once the store has dropped the entries, or the CDN would fetch them again. */
export async function purgeDropped(
  cdn: CdnSettings,
  scope: string,
  purge: Purge,
  call: string,
): Promise<void> {
  try {
    await purgeKeys(cdn, new CdnKeys(scope).ofPurge(purge));
  } catch (cause) {
    throw new Error(
      `forefetch: ${call}() dropped the entries, but ${messageOf(cause)}. The CDN may serve them until they expire: call it again.`,
      { cause },
    );
  }
}

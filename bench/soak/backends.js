import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startMongo } from '../../test/support/mongo.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRedis } from '../../test/support/redis.js';
import { command } from '../../test/support/topologies.js';

/** The keys that need no expiry: the servers last seen, and BullMQ's own. */
const FIXED = /:(\{board\}:server|\{prefetch\}:prefetch:(id|meta|marker))$/;
const LASTING = `
local found = {}
for _, key in ipairs(redis.call('KEYS', '*')) do
  if redis.call('PTTL', key) == -1 then found[#found + 1] = key end
end
return found`;

/** Jobs have no expiry, so the last ones get a little more than their `deadline` to go. */
async function strayKeys(server) {
  const end = performance.now() + 6000;
  for (;;) {
    const keys = (await command(server, 'EVAL', LASTING, 0)).filter((key) => !FIXED.test(key));
    if (keys.length === 0 || performance.now() > end) return keys;
    await sleep(200);
  }
}

/** With the app's databases on the same two cores, the default would keep the breaker open. */
const SLOW_STORE_MS = 400;

/** Each starts a back end, and resolves with its server and the engine's options for it. */
export const BACKENDS = {
  async redis() {
    const server = await startRedis();
    return { server, options: { redis: server.url }, strayKeys: () => strayKeys(server) };
  },
  async postgres() {
    // Only processes are killed, never the host, so nothing needs the disk.
    const server = await startPostgres({ settings: { fsync: 'off' } });
    return { server, options: { postgres: server.url } };
  },
  async mongodb() {
    const server = await startMongo();
    return { server, options: { mongodb: server.url, storeTimeout: SLOW_STORE_MS } };
  },
  sqlite: async (folder) => ({ options: { sqlite: join(folder, 'forefetch.db') } }),
};

// The contenders for a cached value. Each gives `remember(key, tags, load)`.
import { deepStrictEqual } from 'node:assert';
import { createKeyv } from '@keyv/redis';
import { BentoCache, bentostore } from 'bentocache';
import { memoryDriver } from 'bentocache/drivers/memory';
import { redisBusDriver, redisDriver } from 'bentocache/drivers/redis';
import { createCache } from 'cache-manager';
import { createPrefetch } from 'forefetch';
import { Redis } from 'ioredis';
import { BODY, clock } from './fixture.js';

const HOUR = 3_600_000;
const KEYS = 128;

const listing = Array.from({ length: 53 }, (_, n) => ({ ...BODY.data[n % BODY.data.length] }));
/** `large` is 10 kB as JSON. */
const VALUES = { small: { currency: 'EUR', rate: 1.0832 }, large: listing };

const CACHES = {
  async forefetch({ options }) {
    const prefetch = createPrefetch(options);
    await prefetch.ready();
    return (key, tags, load) => prefetch.values.remember(key, { lifetime: HOUR, tags }, load);
  },

  bentocache({ options: { redis, prefix }, memory }) {
    const store = bentostore();
    if (memory) store.useL1Layer(memoryDriver(memory));
    // forefetch writes the commands of one turn together, so the peer does too. node-redis always does.
    if (redis) {
      const connection = new Redis(redis, { enableAutoPipelining: true });
      store.useL2Layer(redisDriver({ connection }));
    }
    if (redis && memory) {
      const { hostname: host, port } = new URL(redis);
      store.useBus(redisBusDriver({ connection: { host, port: Number(port) } }));
    }
    const cache = new BentoCache({ default: 'store', prefix, stores: { store } }).use();
    return (key, tags, factory) => cache.getOrSet({ key, ttl: HOUR, tags, factory });
  },

  'cache-manager'({ options: { redis, prefix }, memory }) {
    const stores = [
      ...(memory ? createCache().stores : []),
      ...(redis ? [createKeyv(redis, { namespace: prefix })] : []),
    ];
    const cache = createCache({ stores });
    return (key, tags, load) => cache.wrap(key, load, HOUR);
  },
};

export async function createValueCache(config) {
  const remember = await CACHES[config.cache](config);
  const filled = new Set();

  /** Microseconds for each hit, over `ms`. No two callers have the same key, so none can share a read. */
  async function hits({ size, tags, callers, ms }) {
    const keys = Array.from({ length: KEYS }, (_, n) => `${size}:${tags.join()}:${n}`);
    if (!filled.has(keys[0]))
      for (const key of keys) await remember(key, tags, () => structuredClone(VALUES[size]));
    filled.add(keys[0]);

    let [count, loads, last] = [0, 0];
    const load = () => ++loads;
    const [started, cpuBefore] = [clock(), process.cpuUsage()];
    async function call(_, caller) {
      do {
        for (let n = caller; n < KEYS; n += callers, count++)
          last = await remember(keys[n], tags, load);
      } while (clock() - started < ms);
    }
    await Promise.all(Array.from({ length: callers }, call));
    const [elapsed, { user, system }] = [clock() - started, process.cpuUsage(cpuBefore)];
    deepStrictEqual({ loads, last }, { loads: 0, last: VALUES[size] });
    return { cpu: (user + system) / count, wait: (1000 * elapsed) / count };
  }

  return { hits };
}

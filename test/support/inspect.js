import { Redis } from 'ioredis';
import { onTestFinished } from 'vitest';

/** A plain client on a site's Redis, for looking at what is stored there and for damaging it. */
export function inspect({ options }) {
  const redis = new Redis(options.redis);
  onTestFinished(() => redis.disconnect());
  const keys = (kind = '') => redis.keys(`${options.prefix}:${kind}*`);
  const readers = {
    string: (key) => redis.getBuffer(key),
    hash: async (key) => Object.entries(await redis.hgetallBuffer(key)),
    list: (key) => redis.lrange(key, 0, -1),
    set: (key) => redis.smembers(key),
    zset: (key) => redis.zrange(key, 0, '-1'),
    stream: (key) => redis.xrange(key, '-', '+'),
    none: () => [],
  };
  return {
    redis,
    keys,
    /** The keys of the jobs that wait. */
    jobs: async () => (await keys('{')).filter((key) => /:\d+\.\d+\.[\w-]+$/.test(key)),
    /** Every key and value as text, and once more with base64 runs decoded. */
    async dump() {
      const parts = [];
      for (const key of await keys()) parts.push(key, await readers[await redis.type(key)](key));
      const text = parts.flat(Infinity).join('\n');
      const runs = text.match(/[\w+/-]{16,}/g) ?? [];
      return [text, ...runs.map((run) => Buffer.from(run, 'base64').toString())].join('\n');
    },
  };
}

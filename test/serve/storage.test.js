import { randomBytes } from 'node:crypto';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createClient } from '../../examples/shop/client.js';
import { ACCOUNTS } from '../../examples/shop/seed.js';
import { createShop } from '../../examples/shop/shop.js';
import { MemoryStore } from '../support/memory-store.js';
import { inspect } from '../support/inspect.js';
import { startRedis } from '../support/redis.js';
import { BACKENDS } from '../support/site.js';
import { outlive, startCached } from './support.js';

const noise = (bytes) => randomBytes(bytes / 2).toString('hex');

/** A site on a Redis of its own, whose traffic can be counted. */
async function startCounted(options, handler) {
  const server = await startRedis();
  onTestFinished(server.stop);
  const engine = { redis: server.url };
  const site = await startCached({ backend: 'redis' }, options, { engine, handler });
  const { redis } = inspect(site);
  const bytes = async (way) =>
    Number(new RegExp(`total_net_${way}_bytes:(\\d+)`).exec(await redis.info('stats'))[1]);
  const moved = async (way, work) => {
    const before = await bytes(way);
    await work();
    return (await bytes(way)) - before;
  };
  return { ...site, redis, moved };
}

test('the shop’s large listing is stored at least 70% smaller', async () => {
  const shop = createShop({ prefetch: { enabled: false }, delay: 0, database: ':memory:' });
  onTestFinished(() => shop.close());
  const client = createClient(await shop.listen());
  await client.send('POST', '/api/login', ACCOUNTS.shopper);
  const text = JSON.stringify((await client.get('/api/catalog')).body);

  const handler = (req, res) => res.type('json').send(text);
  const site = await startCached({ backend: 'redis' }, {}, { handler });
  await site.get('/page');
  await expect.poll(() => site.seen('stored')).toHaveLength(1);
  const { redis, keys } = inspect(site);
  const sizes = await Promise.all((await keys('[ep]:')).map((key) => redis.memory('USAGE', key)));
  expect(text.length).toBeGreaterThan(100_000);
  expect(sizes.reduce((sum, size) => sum + size)).toBeLessThan(text.length * 0.3);
  expect((await (await site.another()).get('/page')).text).toBe(text);
});

test.each([200_000, 900_000])(
  'an unchanged body of %i bytes crosses the wire once',
  async (size) => {
    const body = noise(size);
    const site = await startCounted({ lifetime: '30ms', grace: '1h' }, (req, res) =>
      res.send(body),
    );
    const stored = (count) => expect.poll(() => site.seen('stored')).toHaveLength(count);
    expect(
      await site.moved('input', () => site.get('/page').then(() => stored(1))),
    ).toBeGreaterThan(size / 3);
    await outlive(30);
    // BullMQ sends its scripts with the first job.
    await site.trigger('/page');
    await outlive(30);
    expect(await site.moved('input', () => site.trigger('/page'))).toBeLessThan(size / 5);
    await stored(3);
    expect((await site.get('/page')).text).toBe(body);
  },
);

test('a hot body stays in the process, and is still checked on every hit', async () => {
  const body = noise(200_000);
  const site = await startCounted({ tags: ['t'] }, (req, res) => res.send(body));
  await site.get('/page');
  await expect.poll(() => site.seen('stored')).toHaveLength(1);
  await site.get('/page');
  const hits = async () => {
    for (let hit = 0; hit < 10; hit++) expect((await site.get('/page')).text).toBe(body);
  };
  expect(await site.moved('output', hits)).toBeLessThan(50_000);
  await site.worker.prefetch.invalidate({ tags: ['t'] });
  expect((await site.get('/page')).outcome).toBe('miss');
  expect(await site.redis.info('commandstats')).not.toMatch(/cmdstat_(keys|scan)/);
});

test.each([
  ['lost', (redis, key) => redis.del(key)],
  ['damaged', (redis, key) => redis.setrange(key, 100, 'damage')],
])('a large entry with a %s part is a miss, and is stored anew', async (_, harm) => {
  const body = noise(900_000);
  const site = await startCached(
    { backend: 'redis' },
    {},
    { handler: (req, res) => res.send(body) },
  );
  const { redis, keys } = inspect(site);
  await site.get('/page');
  await expect.poll(() => site.seen('stored')).toHaveLength(1);
  await harm(redis, (await keys('p:'))[0]);
  expect(await site.get('/page')).toMatchObject({ outcome: 'miss', text: body });
  await expect.poll(() => site.seen('stored')).toHaveLength(2);
  expect(await site.get('/page')).toMatchObject({ outcome: 'hit', text: body });
});

test('an embedded store too small for an entry’s tags still drops it', async () => {
  const tags = Array.from({ length: 30 }, (_, n) => `tag${n}`);
  const site = await startCached(
    { backend: 'embedded' },
    { tags },
    { engine: { maxMemory: '1kb' } },
  );
  await site.trigger('/page');
  await site.prefetch.clear();
  expect(await site.read()).toBe('miss 2');
});

describe.each(BACKENDS)('%s', (backend) => {
  test('a 32 MiB entry is stored and served, with other requests answered meanwhile', async () => {
    const body = Buffer.from(noise(32 * 2 ** 20));
    const handler = (req, res) => req.query.large && res.type('text').end(body);
    const site = await startCached(
      { backend },
      {},
      { handler, engine: { maxSize: '40mb', timeout: '1m' } },
    );
    await site.read();
    await site.get('/page?large=1');
    await expect.poll(() => site.seen('stored'), { timeout: 45_000 }).toHaveLength(2);

    const large = site.get('/page?large=1');
    let small = 0;
    while (
      !site.seen('hit').some(({ handlerMs }) => handlerMs === site.seen('stored')[1].handlerMs)
    ) {
      expect(await site.read()).toBe('hit 1');
      small++;
    }
    expect(small).toBeGreaterThan(5);
    expect([(await large).outcome, (await large).bytes.equals(body)]).toEqual(['hit', true]);
  }, 120_000);

  test('a custom store and codec are used, and a store that fails is passed by', async () => {
    const calls = [];
    const codec = {
      name: 'brotli',
      threshold: 1,
      encode: async (body) => (calls.push('encode'), brotliCompressSync(body)),
      decode: (packed) => (calls.push('decode'), brotliDecompressSync(packed)),
    };
    const store = new MemoryStore();
    const site = await startCached({ backend }, {}, { engine: { store, codec } });
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
    expect(calls).toEqual(['encode', 'decode']);
    store.lookup = () => {
      throw new Error('broken');
    };
    expect(await site.read()).toBe('bypass 2');
  });
});

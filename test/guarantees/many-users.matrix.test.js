import { expect, test } from 'vitest';
import { inspect } from '../support/inspect.js';
import { flood, start } from './flood.js';

test('after 20,000 users, some failing, Redis is left with a handful of small keys', async () => {
  const site = await start(
    { backend: 'redis' },
    { ttl: '1s', deadline: '2s', governor: false },
    (req, res) => res.status(req.user.id % 10 === 0 ? 500 : 200).send(req.user.id),
  );
  const { redis, keys } = inspect(site);
  // In waves, since prefetches give way to a flood that never lets up, and would store little.
  for (let user = 0; user < 20_000; user += 200) {
    await flood(site, 200, user);
    await site.idle();
  }
  const lasting = [];
  for (const key of await keys()) if ((await redis.pttl(key)) === -1) lasting.push(key);
  expect(lasting.length).toBeLessThan(12);
  expect(site.seen('stored').length).toBeGreaterThan(10_000);

  await expect.poll(async () => (await keys()).length).toBeLessThan(10);
  const size = async () => {
    const sizes = await Promise.all((await keys()).map((key) => redis.memory('USAGE', key)));
    return sizes.reduce((sum, one) => sum + one);
  };
  await expect.poll(size, { timeout: 40_000 }).toBeLessThan(50_000);
}, 180_000);

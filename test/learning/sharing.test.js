import { describe, expect, test, vi } from 'vitest';
import { inspect } from '../support/inspect.js';
import { SECRET, SHARED_BACKENDS } from '../support/site.js';
import { catchAll, crowd, people, walk } from './support.js';

const setup = { backend: 'redis' };
const JOURNEY = ['/home', '/news'];
const NEW_SECRET = 'another-secret-for-tests-of-32-characters';

describe.each(SHARED_BACKENDS)('%s', (backend) => {
  test('a model outlasts its worker, and a change of secret', async () => {
    const site = await catchAll({ backend });
    await crowd(site, people('u', 6), JOURNEY);
    await site.worker.prefetch.close();

    const both = await site.addWorker({ secret: [NEW_SECRET, SECRET] });
    expect(await walk(both, 'ann', JOURNEY)).toEqual(['miss', 'hit']);
    await both.prefetch.close();

    const rotated = await site.addWorker({ secret: NEW_SECRET });
    expect(await walk(rotated, 'bob', JOURNEY)).toEqual(['miss', 'hit']);
  });

  test('a running worker learns from another', async () => {
    // Each has a queue of its own, so that it is known which worker saw what.
    const site = await catchAll({ backend });
    const other = await site.addWorker({ queueName: 'other' });
    await walk(other, 'w', ['/elsewhere']);

    let probes = 0;
    // A probe that asked for /news itself would teach this worker; only the other one is taught.
    await crowd(site, people('x', 20), JOURNEY);
    await vi.waitFor(
      async () => {
        const user = `probe-${probes++}`;
        await walk(other, user, ['/home']);
        expect(site.ranFor(user)).toEqual(['/news']);
      },
      { timeout: 15_000, interval: 500 },
    );
  });

  test('workers that write at once lose nothing of each other', async () => {
    const site = await catchAll({ backend });
    const other = await site.addWorker({ queueName: 'other' });
    // Each sees the step once, which is too little alone.
    await Promise.all([walk(site, 'u', JOURNEY), walk(other, 'v', JOURNEY)]);
    await Promise.all([site.worker.prefetch.close(), other.prefetch.close()]);

    const third = await site.addWorker();
    await walk(third, 'ann', ['/news']);
    expect(await walk(third, 'bob', JOURNEY)).toEqual(['miss', 'hit']);
    expect(site.seen('failed')).toEqual([]);
  });
});

test('nothing is readable, every key expires, and a later format is left alone', async () => {
  const body = () => ({ id: 'value-in-the-body', text: 'words in the body' });
  const site = await catchAll(setup, { body });
  const { redis, keys, dump } = inspect(site);
  const later = `${site.options.prefix}:l:model2`;
  await redis.hset(later, '0', 'later');
  await crowd(site, people('somebody', 5), ['/first-page', '/second-page']);
  await site.worker.prefetch.close();

  expect(await dump()).not.toMatch(/somebody|-page|the.body/);
  const kept = [...(await keys('l:model1')), ...(await keys('p:'))];
  expect(kept.length).toBeGreaterThanOrEqual(6);
  for (const key of kept) expect(await redis.pttl(key)).toBeGreaterThan(0);
  expect(await redis.hgetall(later)).toEqual({ 0: 'later' });
});

test('a damaged model is learned anew', async () => {
  const site = await catchAll(setup);
  await crowd(site, people('u', 4), JOURNEY);
  await site.worker.prefetch.close();
  const { redis, keys } = inspect(site);
  const [key] = await keys('l:model1');
  for (const field of await redis.hkeys(key)) await redis.hset(key, field, 'damaged');

  const second = await site.addWorker();
  expect(await walk(second, 'ann', JOURNEY)).toEqual(['miss', 'miss']);
  await crowd(second, people('v', 4), JOURNEY);
  await second.prefetch.close();
  expect(await walk(await site.addWorker(), 'bob', JOURNEY)).toEqual(['miss', 'hit']);
});

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Predictor } from '../../dist/learning/index.js';
import { loadReleased, releasedFolder } from '../support/released.js';
import { catchAll, crowd, people, walk } from './support.js';

const released = { create: (await loadReleased()).createPrefetch };
const { Predictor: Released } = await import(join(await releasedFolder(), 'dist/predict/index.js'));
const VERSIONS = { released, current: {} };
const JOURNEY = ['/home', '/news'];

test.each([
  ['released', 'current'],
  ['current', 'released'],
])('the model and histories of a %s worker serve a %s one', async (first, second) => {
  const site = await catchAll({ backend: 'redis', worker: false });
  const worker = await site.addWorker(VERSIONS[first]);
  await crowd(site, people('u', 6), JOURNEY);
  for (let n = 0; n < 3; n++) await walk(site, 'eve', ['/desk', '/private/eve']);
  await worker.prefetch.close();

  await site.addWorker(VERSIONS[second]);
  expect(await walk(site, 'ann', JOURNEY)).toEqual(['miss', 'hit']);
  expect(site.ranFor('ann')).toEqual(['/news']);
  expect((await walk(site, 'eve', ['/desk', '/private/eve'])).at(-1)).toBe('hit');
  expect(site.seen('failed')).toEqual([]);
});

test('side by side on one model, both give true chances, and neither repeats the other', () => {
  const workers = [new Released({ ttl: 60_000 }), new Predictor({ ttl: 60_000 })];
  workers[0].table.shards = workers[1].table.shards;
  let at = 0;
  /** Each step is a worker's number and a URL. Gives what the last one predicts. */
  function visit(user, ...steps) {
    let stored = '{"steps":[],"offers":[]}';
    const all = steps.map(([worker, url]) => {
      const history = JSON.parse(stored);
      const predicted = workers[worker].advance(history, user, { url, at: (at += 2000) });
      stored = JSON.stringify(history);
      return predicted;
    });
    return all.at(-1);
  }
  // Three of five go on, and each request goes to either worker.
  for (let n = 0; n < 400; n++) {
    visit(`u${n}`, [n & 1, '/shop/home'], ...(n % 5 < 3 ? [[(n >> 1) & 1, '/shop/news']] : []));
  }
  for (const worker of [0, 1]) {
    const [first, ...rest] = visit(`ann${worker}`, [worker, '/shop/home']);
    expect([first.url, rest]).toEqual(['/shop/news', []]);
    expect(Math.abs(first.chance - 0.6)).toBeLessThan(0.1);
    const again = visit(`bob${worker}`, [worker, '/shop/home'], [1 - worker, '/shop/home']);
    expect(again.map(({ url }) => url)).not.toContain('/shop/news');
  }
  expect(workers[0].rules()).toEqual(workers[1].rules());
  expect(workers[0].rules()).toHaveLength(1);
});

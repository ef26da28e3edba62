import { setTimeout as sleep } from 'node:timers/promises';
import { createPrefetch } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { freePort } from '../support/redis.js';
import { ALL_SETUPS, BACKENDS, bearer, gate, redisOptions, startSite } from '../support/site.js';

/** A load that begins within two clocks' difference of an invalidation is fenced too. */
const pastSkew = () => sleep(50);

const counter = (wait) => {
  const load = async () => {
    const run = ++load.runs;
    await wait?.();
    return run;
  };
  return Object.assign(load, { runs: 0 });
};

describe.each(BACKENDS)('%s', (backend) => {
  async function start(options) {
    const site = await startSite({ backend, worker: false }, options, () => undefined);
    const other = await site.another();
    return { ...site, values: site.prefetch.values, others: other.prefetch.values };
  }

  test('concurrent callers in all processes share one run', async () => {
    const { values, others, seen } = await start();
    const load = counter(() => sleep(100));
    const all = Array.from({ length: 20 }, (_, at) =>
      (at % 2 ? values : others).remember('k', {}, load),
    );
    expect(await Promise.all(all)).toEqual(Array(20).fill(1));
    expect([await others.get('k'), await others.get('other')]).toEqual([1, undefined]);
    expect(seen('stored')).toMatchObject([{ route: '(values)' }]);
  });

  test('they share a failure too, which is not stored', async () => {
    const { values } = await start();
    const load = counter(() => sleep(100).then(() => Promise.reject(new Error('down'))));
    const all = await Promise.allSettled([1, 2, 3].map(() => values.remember('k', {}, load)));
    expect([all.map(({ reason }) => reason.message), load.runs]).toEqual([
      Array(3).fill('down'),
      1,
    ]);
    expect(await values.remember('k', {}, () => 'up')).toBe('up');
  });

  test.each([
    null,
    false,
    '',
    2n ** 70n,
    new Date(5),
    Buffer.from('bytes'),
    { map: new Map([[1, new Set([new Date(1)])]]), list: [undefined, NaN], long: 'x'.repeat(5000) },
  ])('%o comes back as it went in', async (value) => {
    const { values, others } = await start();
    await values.put('k', value);
    expect(await others.remember('k', {}, () => 'loaded')).toStrictEqual(value);
  });

  test('a caller’s changes do not reach the next', async () => {
    const { values } = await start();
    await values.put('k', { bytes: Buffer.from('a'), list: [] });
    const first = await values.get('k');
    first.bytes.fill('b');
    first.list.push(1);
    expect(await values.get('k')).toEqual({ bytes: Buffer.from('a'), list: [] });
  });

  test.each([
    [new (class Rate {})(), 'an instance of Rate'],
    [{ run() {} }, 'a function'],
    [undefined, 'undefined'],
    ['x'.repeat(2000), 'maxSize'],
  ])('what cannot be kept is returned, with the reason: %#', async (value, reason) => {
    const { values, logs } = await start({ maxSize: 1000 });
    expect(await values.remember('k', {}, () => value)).toBe(value);
    expect(await values.get('k')).toBeUndefined();
    expect(logs.map(({ message }) => message).join()).toContain(reason);
    await expect(values.put('k', value)).rejects.toThrow(reason);
  });

  test('within grace the old value is returned while one caller refreshes it', async () => {
    const { values, others } = await start();
    await values.put('k', 0, { lifetime: '1ms', grace: '1m' });
    await sleep(20);
    const held = gate();
    const load = counter(held.pass);
    for (const one of [values, others, values]) expect(await one.remember('k', {}, load)).toBe(0);
    await held.reached;
    held.open();
    await expect.poll(() => values.get('k')).toBe(1);
    expect(load.runs).toBe(1);
  });

  const DROPS = [
    ['a tag', ({ prefetch }) => prefetch.invalidate({ tags: 'rates' })],
    ['clear()', ({ prefetch }) => prefetch.clear()],
    ['forget()', ({ others }) => others.forget('k')],
  ];

  test.each(DROPS)('%s drops a value, and fences a running load', async (_, drop) => {
    const site = await start();
    const remember = (load) => site.values.remember('k', { tags: ['rates'], grace: '1m' }, load);
    await remember(() => 'first');
    await drop(site);
    expect(await site.values.get('k')).toBeUndefined();
    await pastSkew();

    const held = gate();
    const running = remember(() => held.pass().then(() => 'old'));
    await held.reached;
    await drop(site);
    await pastSkew();
    const later = remember(() => 'new');
    await sleep(20);
    held.open();
    expect([await running, await later, await site.others.get('k')]).toEqual(['old', 'new', 'new']);
  });

  test('put() wins over a running load', async () => {
    const { values, others } = await start();
    const held = gate();
    const running = values.remember('k', {}, () => held.pass().then(() => 'old'));
    await held.reached;
    await others.put('k', 'put');
    held.open();
    await running;
    expect(await values.get('k')).toBe('put');
  });
});

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('with req, a response goes with its value', async () => {
    const load = counter();
    const site = await startSite(setup, {}, (app, prefetch) => {
      app.get('/page', bearer, prefetch.cache(), async (req, res) =>
        res.json(await prefetch.values.remember('rate', { tags: 'rates', req }, load)),
      );
    });
    const read = async (user) => {
      const { outcome, json } = await site.trigger('/page', as(user));
      return `${outcome} ${json}`;
    };
    expect([await read('ann'), await read('bob')]).toEqual(['miss 1', 'miss 1']);
    await expect.poll(() => read('bob')).toBe('hit 1');
    await site.prefetch.invalidate({ tags: 'rates' });
    expect(await read('bob')).toBe('miss 2');
    await site.prefetch.values.forget('rate');
    expect(await read('bob')).toBe('miss 3');
  });
});

test.each([
  ['is away', async () => ({ ...redisOptions(), redis: `redis://127.0.0.1:${await freePort()}` })],
  ['is disabled', () => ({ enabled: false })],
])('the loader runs when the store %s', async (_, options) => {
  const logger = { warn: () => undefined, error: () => undefined };
  const prefetch = createPrefetch({ rules: [], logger, ...(await options()) });
  onTestFinished(() => prefetch.close());
  const load = counter();
  const remember = () => prefetch.values.remember('k', {}, load);
  expect([await remember(), await remember(), await prefetch.values.get('k')]).toEqual([
    1,
    2,
    undefined,
  ]);
  await expect(prefetch.values.remember('k', { lifetme: 1 }, load)).rejects.toThrow('"lifetime"');
});

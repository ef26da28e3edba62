import { describe, expect, test } from 'vitest';
import { BACKENDS, gate, startSite } from '../support/site.js';

async function start(backend = 'embedded') {
  const site = await startSite({ backend, worker: false }, {}, () => undefined);
  const other = await site.another();
  return { ...site, values: site.prefetch.values, others: other.prefetch.values };
}

describe.each(BACKENDS)('%s', (backend) => {
  test.each(['loaded', 'stored'])('a value goes with a %s one that it is made of', async (how) => {
    const { values, others, prefetch } = await start(backend);
    let rate = 1;
    const inner = () => values.remember('rate', { tags: 'rates' }, () => rate);
    const middle = () => values.remember('net', {}, async () => 10 * (await inner()));
    const outer = () => values.remember('gross', {}, async () => 2 * (await middle()));
    if (how === 'stored') await middle();
    expect([await outer(), await others.get('gross')]).toEqual([20, 20]);
    rate = 2;
    await prefetch.invalidate({ tags: 'rates' });
    expect(await outer()).toBe(40);
    await others.put('rate', 3);
    expect(await outer()).toBe(60);
  });

  test('of six puts at once, one is stored', async () => {
    const { values, others } = await start(backend);
    const all = [0, 1, 2, 3, 4, 5];
    await Promise.all(all.map((at) => (at % 2 ? values : others).put('k', at)));
    expect(all).toContain(await values.get('k'));
  });

  test('callers share the next load when a tag is dropped during each', async () => {
    const { values, prefetch } = await start(backend);
    const held = gate();
    let runs = 0;
    const remember = () =>
      values.remember('k', { tags: 'busy' }, async () => {
        const run = ++runs;
        await held.pass();
        await prefetch.invalidate({ tags: 'busy' });
        return run;
      });
    const first = remember();
    await held.reached;
    const later = Array.from({ length: 30 }, remember);
    await values.get('other');
    held.open();
    expect([await first, await Promise.all(later), runs]).toEqual([1, Array(30).fill(2), 2]);
  });
});

test('a refresh that never ends is given up at its timeout', async () => {
  const { values, seen } = await start();
  const options = { lifetime: '1ms', grace: '1m', timeout: '20ms' };
  await values.put('k', 'old', options);
  const hang = () => values.remember('k', options, () => new Promise(() => undefined));
  await expect.poll(() => hang().then(() => seen('failed').length)).toBeGreaterThan(0);
  await expect.poll(() => values.remember('k', options, () => 'new')).toBe('new');
});

test('a load that would wait for itself fails at once', async () => {
  const { values } = await start();
  const own = () => values.remember('k', {}, own);
  await expect(own()).rejects.toThrow('asks for its own key');
  const a = () => values.remember('a', {}, b);
  const b = () => values.remember('b', {}, a);
  await expect(Promise.all([a(), b()])).rejects.toThrow('asks for its own key');
});

test.each([
  [new (class Day extends Date {})(0), 'an instance of Day'],
  [[new (class Pattern extends RegExp {})('a')], 'an instance of Pattern'],
  [new (class Bytes extends Uint8Array {})(1), 'an instance of Bytes'],
  [Object.assign(new Date(0), { zone: 'UTC' }), 'a Date with properties'],
])('what would come back changed is refused: %#', async (value, reason) => {
  const { values } = await start();
  await expect(values.put('k', value)).rejects.toThrow(reason);
});

test('keys and tags that differ in a lone surrogate are apart', async () => {
  const { values, prefetch } = await start();
  const keys = ['a\ud800', 'a\ud801', 'a\ufffd'];
  for (const key of keys) await values.put(key, key, { tags: key });
  await prefetch.invalidate({ tags: keys[0] });
  const read = await Promise.all(keys.map((key) => values.get(key)));
  expect(read).toEqual([undefined, keys[1], keys[2]]);
});

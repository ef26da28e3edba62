import { cloudflare } from 'forefetch';
import { expect, test } from 'vitest';
import { gate, startSite } from '../support/site.js';
import { engineWith, recorder, startCloudflare, TOKEN } from './support.js';

const embedded = { backend: 'embedded' };
const tagsOf = (length, name = 'post') => Array.from({ length }, (_, id) => `${name}:${id}`);

test('60 invalidations at once are one call', async () => {
  const api = await startCloudflare();
  const prefetch = engineWith(cloudflare({ zoneId: 'zone1', token: TOKEN, url: api.url }));
  await Promise.all(tagsOf(60).map((tags) => prefetch.invalidate({ tags })));
  expect(api.purged).toEqual([tagsOf(60)]);
});

test('a key that is dropped again during its purge is purged again', async () => {
  const held = gate();
  const batches = [];
  const prefetch = engineWith({
    header: 'Keys',
    purge: (keys) => (batches.push(keys), held.pass()),
  });
  const first = prefetch.invalidate({ tags: 'a' });
  await held.reached;
  const later = ['a', 'b', 'a'].map((tags) => prefetch.invalidate({ tags }));
  held.open();
  await Promise.all([first, ...later]);
  expect(batches).toEqual([['a'], ['a', 'b']]);
});

test('past its burst, a purge waits for the rate', async () => {
  const { cdn, batches } = recorder({ callsPerMinute: 1 });
  const { prefetch, logs } = await startSite(embedded, { cdn }, () => undefined);
  for (const tags of tagsOf(25)) await prefetch.invalidate({ tags });
  const last = prefetch.invalidate({ tags: 'last' }).catch(String);
  await prefetch.idle();
  await prefetch.close({ drain: 0 });
  expect([batches.length, await last]).toEqual([25, expect.stringContaining('was closed')]);
  expect(logs.at(-1).message).toContain('1 keys not purged');
});

async function startFailing() {
  const state = { down: true, purged: [] };
  const purge = (keys) => {
    if (state.down) throw new Error('down');
    state.purged.push(...keys);
  };
  const cdn = { header: 'Keys', purge, retries: 0 };
  const { prefetch } = await startSite(embedded, { cdn }, () => undefined);
  const problems = async () => (await prefetch.stats()).problems.map(({ code }) => code);
  return { state, prefetch, problems };
}

test('a failed purge is a problem until it arrives by itself', async () => {
  const { state, prefetch, problems } = await startFailing();
  await expect(prefetch.invalidate({ tags: 'menu' })).rejects.toThrow('keeps trying');
  expect(await problems()).toContain('cdn-purge');
  state.down = false;
  await expect.poll(() => state.purged, { timeout: 5000 }).toEqual(['menu']);
  expect(await problems()).not.toContain('cdn-purge');
});

test('too many pending keys become the one that all entries have', async () => {
  const { state, prefetch } = await startFailing();
  for (const tags of [tagsOf(10_000, 'a'), tagsOf(10_000, 'b'), 'c'])
    await expect(prefetch.invalidate({ tags })).rejects.toThrow('down');
  state.down = false;
  await prefetch.close();
  expect(state.purged).toEqual([expect.stringMatching(/^_all:/)]);
});

test('a value is purged only where the CDN may hold a response made of it', async () => {
  const { cdn, batches } = recorder();
  const setup = { backend: 'redis', worker: false };
  let hasRoute = false;
  const admin = await startSite(setup, { cdn }, (app, { cache, values }) => {
    if (!hasRoute) return;
    app.get('/page', cache({ shared: true, cdn: true }), async (req, res) =>
      res.json(await values.get('rate', { req })),
    );
  });
  await admin.prefetch.values.put('rate', 1);
  expect(batches).toEqual([]);
  hasRoute = true;
  const { headers } = await (await admin.another()).get('/page');
  await admin.prefetch.values.forget('rate');
  expect(batches).toEqual([[headers['surrogate-key'].split(' ')[0]]]);
});

test('a disabled engine still purges', async () => {
  const { cdn, batches } = recorder();
  const site = await startSite(embedded, { cdn, enabled: false }, (app, prefetch) => {
    app.post('/write', prefetch.invalidates('posts'), (req, res) => res.end());
  });
  await site.prefetch.invalidate({ tags: 'menu' });
  await site.post('/write');
  await site.prefetch.values.forget('rate');
  await site.prefetch.clear();
  expect(batches.join(' ')).toMatch(/^menu posts _t:\w+ _all:\w+$/);
});

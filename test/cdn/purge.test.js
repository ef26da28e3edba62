import { inspect } from 'node:util';
import { cloudflare, fastly, varnish } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { startCached } from '../serve/support.js';
import { BACKENDS } from '../support/site.js';
import { engineWith, ODD_TAGS, recorder, startCloudflare, startFastly, TOKEN } from './support.js';

const PUBLIC = { shared: true, cdn: true };
const failureOf = (work) =>
  work.then(
    () => 'no failure',
    (error) => inspect(error, { depth: 9 }),
  );

test('cdn: true needs a public entry and the engine’s option', () => {
  const prefetch = engineWith(recorder().cdn);
  expect(() => prefetch.cache({ cdn: true })).toThrow('cache(): "cdn: true" needs "shared: true"');
  expect(() => prefetch.target({ cdn: true, shared: () => 'a' })).toThrow('needs "shared: true"');
  expect(() => engineWith().cache(PUBLIC)).toThrow('needs the engine\'s "cdn" option');
});

test.each([
  [() => engineWith({ header: 'Surrogate-Key', token: TOKEN }), 'cdn.purge'],
  [() => fastly({ serviceId: 'a', token: `${TOKEN}\nb` }), 'expected an API token'],
  [() => cloudflare({ token: TOKEN }), 'zoneId'],
  [() => varnish({ url: `http://me:${TOKEN}@127.0.0.1` }), 'without a user or password'],
])('bad options are refused without showing the token (%#)', (make, message) => {
  expect(make).toThrow(message);
  expect(make).not.toThrow(TOKEN);
});

test.each(BACKENDS)('%s: the entry has gone by the time of the purge', async (backend) => {
  const seen = [];
  const cdn = { header: 'Surrogate-Key', purge: async () => seen.push(await site.read()) };
  const options = { ...PUBLIC, tags: ['menu'] };
  const site = await startCached({ backend, worker: false }, options, { engine: { cdn } });
  await site.read();
  await site.prefetch.invalidate({ tags: 'menu' });
  await site.prefetch.clear();
  expect(seen).toEqual(['miss 2', 'miss 3']);
});

test('a purge that keeps throwing is given up, and the call rejects', async () => {
  let calls = 0;
  const purge = () => {
    throw new Error(`failure ${++calls}`);
  };
  await expect(engineWith({ header: 'Keys', purge, retries: 1 }).clear()).rejects.toThrow(
    /clear\(\) dropped the entries, but .* 1 of 1 keys \(failure 2\)/,
  );
});

const viaCloudflare = (url, token = TOKEN) => cloudflare({ zoneId: 'zone1', token, url });
const viaFastly = (url, token = TOKEN) => fastly({ serviceId: 'service1', token, url });

describe.each([
  ['Cloudflare', startCloudflare, viaCloudflare, 'cache-tag', ',', [100, 100, 100]],
  ['Fastly', startFastly, viaFastly, 'surrogate-key', ' ', [256, 44]],
])('%s', (name, startApi, preset, header, separator, sizes) => {
  async function start(more, token) {
    const api = await startApi();
    return [api, engineWith({ ...preset(api.url, token), ...more })];
  }

  test('is sent the keys that the response had', async () => {
    const api = await startApi();
    const tags = ['menu', ...ODD_TAGS];
    const site = await startCached({}, { ...PUBLIC, tags }, { engine: { cdn: preset(api.url) } });
    const keys = (await site.get('/page')).headers[header].split(separator);
    await site.prefetch.invalidate({ tags });
    expect(api.purged).toEqual([keys.slice(0, tags.length)]);
  });

  test('is purged in batches of its size', async () => {
    const [api, prefetch] = await start();
    const tags = Array.from({ length: 300 }, (_, id) => `product:${id}`);
    await prefetch.invalidate({ tags });
    expect([api.purged.map(({ length }) => length), api.purged.flat()]).toEqual([sizes, tags]);
  });

  test('is asked again after a 429 and a 503', async () => {
    const [api, prefetch] = await start();
    api.script.push({ status: 429, headers: { 'Retry-After': '0' } }, { status: 503 });
    await prefetch.invalidate({ tags: 'menu' });
    expect([api.calls, api.purged]).toEqual([3, [['menu']]]);
  });

  test('is not asked again before Retry-After, however far off', async () => {
    const [api, prefetch] = await start();
    api.script.push({ status: 429, headers: { 'Retry-After': '3600' } });
    await expect(prefetch.clear()).rejects.toThrow(`${name} answered 429`);
    expect(api.calls).toBe(1);
  });

  test('a refused token is not tried again, nor shown', async () => {
    const [api, prefetch] = await start({}, 'wrong-token');
    expect(await failureOf(prefetch.clear())).toMatch(/^(?![^]*wrong-token).*answered 40[13]/);
    expect(api.calls).toBe(1);
  });

  test('a redirect is not followed', async () => {
    const [api, prefetch] = await start();
    api.script.push({ status: 307, headers: { Location: `${api.url}/elsewhere` } });
    await expect(prefetch.clear()).rejects.toThrow('answered 307');
  });

  test('a call without an answer times out', async () => {
    const [api, prefetch] = await start({ timeout: '50ms', retries: 0 });
    api.script.push('hang');
    await expect(prefetch.clear()).rejects.toThrow('no answer within 50 ms');
  });
});

test('Cloudflare’s success: false is a failure, though its status is 200', async () => {
  const api = await startCloudflare();
  const refusal = { body: { success: false, errors: [{ code: 1134, message: TOKEN }] } };
  api.script.push(refusal, refusal);
  const failure = await failureOf(engineWith({ ...viaCloudflare(api.url), retries: 1 }).clear());
  expect(failure).toContain('Cloudflare reported a failure, with code 1134');
  expect([failure.includes(TOKEN), api.calls]).toEqual([false, 2]);
});

import { createPrefetch } from 'forefetch';
import { expect, onTestFinished, test } from 'vitest';
import { loadReleased, SECOND_RELEASE } from '../support/released.js';
import { BACKENDS, startSite } from '../support/site.js';
import { recorder } from './support.js';

async function start(backend) {
  const { cdn, batches } = recorder();
  const site = await startSite({ backend, worker: false }, { cdn }, (app, prefetch) => {
    const cache = prefetch.cache({ shared: true, cdn: true, ignoreQuery: 'utm_*' });
    app.get('/users/:id', cache, (req, res) => res.json(req.params));
  });
  /** What becomes of the entry and the CDN's copy that `reader` has made of `url`. */
  async function fate(url, invalidated, reader = site, writer = site.prefetch) {
    await expect.poll(async () => (await reader.get(url)).outcome).toBe('hit');
    const keys = (await reader.get(url)).headers['surrogate-key'].split(' ');
    batches.length = 0;
    await writer.invalidate({ urls: invalidated });
    const purged = batches.flat().some((key) => keys.includes(key));
    return `${(await reader.get(url)).outcome}, ${purged ? 'purged' : 'kept'}`;
  }
  return { ...site, fate };
}

const COMMON = [
  ['/users/auth0%7C7', '/users/auth0|7'],
  ['/users/auth0|7', '/users/auth0%7c7'],
  ['/users/auth0%7C7', '/users/auth0|*'],
  ['/users/7?page=2', '/users/7?utm_source=mail&page=2'],
];

test.each(BACKENDS)('%s: a URL is dropped and purged in any spelling', async (backend) => {
  const { fate } = await start(backend);
  for (const pair of [
    ...COMMON,
    ['/users/%61nn', '/users/ann'],
    ['/users/%62ob', '/users/bo*'],
    ['/users/100%25', '/users/100%'],
    ['/users/corp%5Cann', '/users/corp\\ann'],
    ['/users/8?all=', '/users/8?all'],
    ['/users/9?utm_id=1', '/users/9?utm_*'],
  ])
    expect([pair, await fate(...pair)]).toEqual([pair, 'miss, purged']);
  expect(await fate('/users/auth0%7C8', '/users/auth0|7')).toBe('hit, kept');
  expect(await fate('/users/7?page=1', '/users/7?page=2&utm_id=1')).toBe('hit, kept');
});

test('invalidations and purges reach across a rolling deploy', async () => {
  const site = await start('redis');
  const old = await site.another({ create: (await loadReleased(SECOND_RELEASE)).createPrefetch });
  for (const [url, other] of COMMON) {
    expect(await site.fate(url, other, old)).toBe('miss, purged');
    expect(await site.fate(url, url, site, old.prefetch)).toBe('miss, purged');
  }
});

test('a process without the app drops a URL that has ignored keys', async () => {
  const site = await start('redis');
  const script = createPrefetch(site.options);
  onTestFinished(() => script.close());
  expect(await site.fate('/users/7', '/users/7?utm_id=1', site, script)).toBe('miss, purged');
  expect(await site.fate('/users/7', '/users/8?utm_id=1', site, script)).toBe('hit, kept');
});

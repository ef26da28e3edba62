import { cspNonce } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { outlive, startCached } from '../serve/support.js';
import { as } from '../support/http.js';
import { ALL_SETUPS, gate, rule, startSite } from '../support/site.js';
import { ODD_TAGS, recorder } from './support.js';

const PUBLIC = { shared: true, cdn: true, lifetime: '1m' };
const keysOf = ({ headers }) => headers['surrogate-key']?.split(' ');
const forCdn = (response) => [response.headers['cache-control'], keysOf(response)];
const KEPT_OUT = ['private', undefined];

async function start(setup, options, { cdn: more, ...rest } = {}) {
  const { cdn, batches } = recorder(more);
  const alone = { ...setup, worker: false };
  const site = await startCached(alone, { ...PUBLIC, ...options }, { engine: { cdn }, ...rest });
  /** A miss, and the request after it. */
  const twice = async (headers) => [
    await site.get('/page', headers),
    await site.get('/page', headers),
  ];
  return { ...site, batches, twice };
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a live fill and a hit have the keys, the lifetime and Vary', async () => {
    const handler = (req, res) =>
      res.set('Cache-Control', 'max-age=5').set('X-Size', `${req.headers['x-size']}`);
    const site = await start(setup, { tags: ['menu', 'product:7'], vary: 'x-plan' }, { handler });
    const [miss, hit] = await site.twice();
    expect([miss.outcome, site.state.runs]).toEqual(['miss', 1]);
    expect(forCdn(miss)).toEqual([
      'max-age=5, s-maxage=60',
      expect.arrayContaining(['menu', 'product:7']),
    ]);
    expect(forCdn(hit)).toEqual(forCdn(miss));
    const vary = 'Accept-Language, X-Forwarded-Host, X-Forwarded-Proto, X-Plan, X-Size';
    expect([miss.headers.vary, hit.headers.vary]).toEqual([vary, vary]);
    await site.prefetch.invalidate({ routes: '/page' });
    expect(keysOf(hit)).toEqual(expect.arrayContaining(site.batches[0]));
  });

  test('late tags are among the keys, and invalidates() purges them', async () => {
    const handler = (req) => site.prefetch.tag(req, 'prices');
    const before = (app, p) => app.post('/runs', p.invalidates('run:1'), (req, res) => res.end());
    const site = await start(setup, { tagsFrom: { run: '$.run' } }, { handler, before });
    const [miss, hit] = await site.twice();
    expect(forCdn(miss)).toEqual(KEPT_OUT);
    expect(keysOf(hit)).toEqual(expect.arrayContaining(['prices', 'run:1']));
    await site.post('/runs');
    expect(site.batches).toEqual([['run:1']]);
  });

  test('nothing sent to a client with credentials is for the CDN', async () => {
    const site = await start(setup);
    expect(forCdn(await site.get('/page', as('ann')))).toEqual(KEPT_OUT);
    await site.twice();
    const hit = await site.get('/page', { cookie: 'sid=1' });
    expect([hit.outcome, ...forCdn(hit)]).toEqual(['hit', ...KEPT_OUT]);
  });

  test('nor is an error, or a response that sets a cookie', async () => {
    const site = await start(setup, { statuses: 404 });
    for (const handler of [
      () => Promise.reject(new Error('broken')),
      (req, res) => res.set('Set-Cookie', 'a=1'),
      (req, res) => res.status(404),
    ]) {
      site.state.handler = handler;
      expect((await site.twice()).map(forCdn)).toEqual([KEPT_OUT, KEPT_OUT]);
    }
  });

  test('a prefetched entry of target() is for the CDN, and a route that does not ask is left alone', async () => {
    const options = { cdn: recorder().cdn, rules: rule('/a', '/b') };
    const site = await startSite(setup, options, (app, prefetch) => {
      const answer = (req, res) => res.json({});
      app.get('/a', prefetch.trigger(), prefetch.cache({ shared: true }), answer);
      app.get('/b', prefetch.target({ shared: true, cdn: true, ttl: 30, tags: ['b'] }), answer);
    });
    expect(forCdn(await site.trigger('/a'))).toEqual([undefined, undefined]);
    expect(forCdn(await site.get('/b'))).toEqual(['s-maxage=30', expect.arrayContaining(['b'])]);
    expect(forCdn(await site.get('/b'))).toEqual(KEPT_OUT);
  });

  test('a live response that an invalidation overtook is purged after it', async () => {
    const held = gate();
    const site = await start(setup, { tags: ['menu'] }, { handler: held.pass });
    const pending = site.get('/page');
    await held.reached;
    await site.prefetch.invalidate({ tags: 'menu' });
    held.open();
    const keys = keysOf(await pending);
    await expect.poll(() => site.batches[1]).toEqual([expect.toBeOneOf(keys)]);
  });
});

test('each way to name an entry purges a key of it, and other names do not', async () => {
  const { cdn, batches } = recorder();
  const site = await startSite({}, { cdn }, (app, prefetch) => {
    const cache = prefetch.cache({ ...PUBLIC, tags: ODD_TAGS, ignoreQuery: 'utm_*' });
    app.get('/api/products/:id', cache, (req, res) => res.json({}));
  });
  const url = '/api/Products/7?a=1&b=2';
  const keys = keysOf(await site.get('/api/Products/7?b=2&utm_x=1&a=1'));
  expect(keys.join('')).toMatch(/^[a-z\d_:]+$/);
  const reaches = async (selection) => {
    await (selection ? site.prefetch.invalidate(selection) : site.prefetch.clear());
    return batches.splice(0).some((batch) => batch.some((key) => keys.includes(key)));
  };
  const prefixes = Array.from(url, (_, length) => `${url.slice(0, length)}*`);
  for (const selection of [
    undefined,
    ...ODD_TAGS.map((tags) => ({ tags })),
    { routes: '/api/products/:other' },
    ...[url, 'https://shop.test/api/products/7/?b=2&a=1', ...prefixes].map((urls) => ({ urls })),
  ])
    expect(await reaches(selection), JSON.stringify(selection)).toBe(true);
  for (const selection of [
    { tags: ['menu', 'two', 'a', ...keys] },
    { routes: '/api/products' },
    { urls: ['/api/products/7', '/api/products/8?*', '/api/search*', '/other/*'] },
    { user: 'ann' },
  ])
    expect(await reaches(selection), JSON.stringify(selection)).toBe(false);
});

test.each([
  ['a shorter one of the handler', { 'Cache-Control': 'public, s-maxage=9' }, 'public, s-maxage=9'],
  ['a longer one of the handler', { 'Cache-Control': 's-maxage=900' }, 's-maxage=60'],
  ['an Age of the handler', { Age: '100' }, 's-maxage=160'],
  ['no-cache', { 'Cache-Control': 'public, no-cache' }, 'private, no-cache'],
  ['no-store', { 'Cache-Control': 'no-store' }, 'private, no-store'],
])('the shared lifetime with %s', async (_, headers, expected) => {
  const site = await start({}, {}, { handler: (req, res) => res.set(headers) });
  expect((await site.twice()).map((one) => forCdn(one)[0])).toEqual([expected, expected]);
});

test('an entry that verify finds wrong is purged, and one that is right is not', async () => {
  const { cdn, batches } = recorder();
  let price = 1;
  const handler = (req, res) => res.json({ price });
  const site = await startCached({}, PUBLIC, { engine: { cdn, verify: 1 }, handler });
  const keys = keysOf(await site.get('/page'));
  await site.get('/page');
  await site.idle();
  expect(batches).toEqual([]);
  price = 2;
  await site.get('/page');
  await expect.poll(() => batches[0]).toEqual([expect.toBeOneOf(keys)]);
});

test.each(['surrogate-control', 'cdn-cache-control', 'cloudflare-cdn-cache-control'])(
  '%s, which a CDN prefers to Cache-Control, gives it no more',
  async (name) => {
    const sending = (value) => start({}, {}, { handler: (req, res) => res.set(name, value) });
    const told = ({ headers }) => [headers['cache-control'], headers[name]];
    const long = await sending('max-age=86400');
    expect(told(await long.get('/page', as('ann')))).toEqual(KEPT_OUT);
    const capped = ['s-maxage=60', 'max-age=60'];
    expect((await long.twice()).map(told)).toEqual([capped, capped]);
    expect(told(await (await sending('max-age=9')).get('/page'))).toEqual([
      's-maxage=9',
      'max-age=9',
    ]);
    expect(forCdn(await (await sending('no-store')).get('/page'))).toEqual(KEPT_OUT);
  },
);

test('shadow mode sends no headers for the CDN', async () => {
  const engine = { cdn: recorder().cdn, mode: 'shadow' };
  const site = await startCached({}, PUBLIC, { engine });
  for (const headers of [{}, {}, as('ann')])
    expect(forCdn(await site.get('/page', headers))).toEqual([undefined, undefined]);
});

test('a stale hit is kept from the CDN', async () => {
  const site = await start({}, { lifetime: '20ms', grace: '1m' });
  await site.twice();
  await outlive(20);
  const stale = await site.get('/page');
  expect([stale.outcome, ...forCdn(stale)]).toEqual(['hit', ...KEPT_OUT]);
});

test('a 304 and a HEAD have the headers of the whole response', async () => {
  const site = await start({});
  const [whole] = await site.twice();
  const same = await site.get('/page', { 'if-none-match': whole.headers.etag });
  expect([same.status, ...forCdn(same)]).toEqual([304, ...forCdn(whole)]);
  expect(forCdn(await site.send('HEAD', '/page'))).toEqual(forCdn(whole));
});

test('a streamed response reaches the CDN from its first hit', async () => {
  const site = await start({}, {}, { handler: (req, res) => (res.write('a'), res.end('b')) });
  expect((await site.twice()).map((one) => forCdn(one)[0])).toEqual(['private', 's-maxage=60']);
});

test('storeIf and lifetime are asked once, and decide for the live response', async () => {
  const asked = [];
  const lifetime = () => (asked.push('lifetime'), '2m');
  const storeIf = (req, res, body) => (asked.push('storeIf'), JSON.parse(body).run > 1);
  const site = await start({}, { lifetime, storeIf });
  expect((await site.twice()).map((one) => forCdn(one)[0])).toEqual(['private', 's-maxage=120']);
  expect(asked).toEqual(['lifetime', 'storeIf', 'lifetime', 'storeIf']);
});

test('a cookie that earlier middleware sets as the head leaves keeps it from the CDN', async () => {
  const before = (app) =>
    app.use((req, res, next) => {
      const { writeHead } = res;
      res.writeHead = (...args) => writeHead.apply(res.setHeader('Set-Cookie', '_ga=1'), args);
      next();
    });
  const site = await start({}, {}, { before });
  expect([(await site.twice()).map(forCdn), site.state.runs]).toEqual([[KEPT_OUT, KEPT_OUT], 1]);
});

test('a response that depends on a cookie varies on Cookie', async () => {
  const site = await start({}, {}, { handler: (req) => req.headers.cookie });
  expect((await site.get('/page')).headers.vary).toMatch(/, Cookie$/);
});

const reads = (name) => ({ handler: (req) => req.headers[name] });

test.each([
  ['"key" function', { key: () => 1 }],
  ['"when" function', { when: () => true }],
  ['replacers', { replacers: [cspNonce] }],
  ['all request headers', {}, { handler: (req) => ({ ...req.headers }) }],
  ["client's address", {}, reads('x-forwarded-for')],
  ['ignores Vary', {}, { ...reads('accept-language'), cdn: { vary: false } }],
  ['more than 8000 bytes', { tags: Array.from({ length: 99 }, (_, n) => `${n}`.padEnd(90, 'x')) }],
])('a response is kept from the CDN, and the log says "%s"', async (why, options, more) => {
  const site = await start({}, options, more);
  expect([(await site.twice()).map(forCdn), site.state.runs]).toEqual([[KEPT_OUT, KEPT_OUT], 1]);
  expect(site.logs.map(({ message }) => message)).toEqual([expect.stringContaining(why)]);
});

test('a live response has the tags named before its head, and is purged for one named after', async () => {
  const handler = (req, res) => {
    site.prefetch.tag(req, 'before');
    res.json({});
    site.prefetch.tag(req, 'after');
  };
  const site = await start({}, {}, { handler });
  const keys = keysOf(await site.get('/page'));
  expect(keys).toContain('before');
  await expect.poll(() => site.batches[0]).toEqual([expect.toBeOneOf(keys)]);
});

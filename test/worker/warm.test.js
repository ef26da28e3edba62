import { createPrefetch } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as, HOST } from '../support/http.js';
import { inspect } from '../support/inspect.js';
import { BACKENDS, gate, SHARED_BACKENDS } from '../support/site.js';
import { startCached } from '../serve/support.js';

const origin = `http://${HOST}`;

describe.each(BACKENDS)('%s', (backend) => {
  const start = (options, more) => startCached({ backend }, { shared: true, ...options }, more);

  test('warms each URL once, and names those that fail', async () => {
    const handler = (req, res) => req.query.gone && res.sendStatus(404);
    const site = await start({}, { handler });
    const urls = [
      '/page?a=1&b=2',
      'nonsense',
      `${origin}/page?b=2&a=1`,
      '/write',
      '/page?gone=1',
      7,
    ];
    const summary = await site.prefetch.warm(urls, { origin });
    expect(summary).toMatchObject({ total: 5, stored: 1, fresh: 0 });
    expect(summary.failed.map(({ index, reason }) => `${index} ${reason}`)).toEqual([
      ...['1 bad-url', '3 not-a-target', '4 status', '5 bad-url'],
    ]);
    expect(await site.read(as('ann'), '/page?a=1&b=2')).toBe('hit 1');
    expect(await site.prefetch.warm(`${origin}/page?a=1&b=2`)).toMatchObject({ fresh: 1 });
  });

  test.each(['/page', '/nowhere'])('lets other work in between URLs like %s', async (path) => {
    const site = await start();
    const urls = Array.from({ length: 40 }, (_, index) => `${path}?n=${index}`);
    let turned = false;
    const sawTurn = [];
    const onProgress = () => {
      sawTurn.push(turned);
      turned = false;
      setImmediate(() => (turned = true));
    };
    await site.prefetch.warm(urls, { origin, concurrency: 1, onProgress });
    expect(sawTurn.slice(1)).toEqual(Array(39).fill(true));
  });

  test('URLs that fail in a row stop no others of their route', async () => {
    const site = await start(
      {},
      { handler: (req, res) => req.query.n < 12 && res.sendStatus(500) },
    );
    const urls = Array.from({ length: 40 }, (_, index) => `/page?n=${index}`);
    expect(await site.prefetch.warm(urls, { origin })).toMatchObject({ stored: 28 });
  });

  test('a path needs an origin, and another host is still run in process', async () => {
    const site = await start();
    const { failed } = await site.prefetch.warm(['/page', 'http://other.test/page']);
    expect(failed).toMatchObject([{ index: 0, detail: expect.stringContaining('origin') }]);
    expect(await site.read({ host: 'other.test' })).toBe('hit 1');
    expect(await site.read()).toBe('miss 2');
  });

  test('https fits a request that comes through a proxy', async () => {
    const site = await start({}, { before: (app) => app.set('trust proxy', 'loopback') });
    await site.prefetch.warm([`https://${HOST}/page`]);
    expect(await site.read({ 'x-forwarded-proto': 'https' })).toBe('hit 1');
  });

  test('with headers, it warms for whoever sends the same', async () => {
    const site = await start({ shared: false });
    await site.prefetch.warm(['/page'], { origin, headers: { Authorization: 'Bearer ann' } });
    expect([await site.read(as('bob')), await site.read(as('ann'))]).toEqual(['miss 2', 'hit 1']);
  });

  test('runs no more at once than it is told, and reports progress', async () => {
    const held = gate();
    const site = await start({}, { handler: held.pass });
    const progress = [];
    const urls = [1, 2, 3, 4, 5].map((n) => `/page?n=${n}`);
    const onProgress = (done, total) => progress.push(`${done}/${total}`);
    const warming = site.prefetch.warm(urls, { origin, concurrency: 2, onProgress });
    await expect.poll(() => site.state.runs).toBe(2);
    await site.post('/write');
    expect(site.state.runs).toBe(2);
    held.open();
    await site.idle();
    expect(progress).toEqual(['1/5', '2/5', '3/5', '4/5', '5/5']);
    expect((await warming).stored).toBe(5);
  });

  test('`every` renews entries that are still fresh, until it is stopped', async () => {
    const site = await start({ lifetime: '1h' });
    const options = { origin, every: '100ms', name: 'home' };
    await site.prefetch.warm(['/page?replaced=1'], { ...options, every: '1h' });
    await site.prefetch.warm(['/page'], options);
    await expect.poll(() => site.seen('stored').length).toBeGreaterThan(3);
    const { outcome, json } = await site.get('/page');
    expect([outcome, json.run > 2]).toEqual(['hit', true]);
    expect((await site.prefetch.warm([], { every: false, name: 'other' })).stopped).toBe(0);
    expect((await site.prefetch.warm([], { every: false })).stopped).toBe(1);
    expect((await site.prefetch.warm([], { every: false })).stopped).toBe(0);
  });

  test('refuses bad options and too long a list', async () => {
    const { warm } = (await start()).prefetch;
    await expect(warm([], { orign: origin })).rejects.toThrow('Did you mean "origin"?');
    await expect(warm([], { origin: 'shop.test' })).rejects.toThrow('a scheme and a host');
    await expect(warm([], { headers: { a: 'b\r\nc: d' } })).rejects.toThrow('one line');
    await expect(warm(Array(100_001).fill('/page'))).rejects.toThrow('at most 100000');
  });
});

describe('a process without the app', () => {
  const outsider = ({ options }) => {
    const prefetch = createPrefetch(options);
    onTestFinished(() => prefetch.close());
    return prefetch;
  };

  test.each(SHARED_BACKENDS)('%s: has a worker do it, and hears how it went', async (backend) => {
    const site = await startCached({ backend }, { shared: true });
    const summary = await outsider(site).warm(['/page', '/nowhere'], { origin });
    expect(summary).toMatchObject({ stored: 1, failed: [{ reason: 'not-a-target' }] });
    expect(await site.read()).toBe('hit 1');
  });

  test('is told when there is no worker', async () => {
    const engine = { deadline: '100ms' };
    const site = await startCached({ backend: 'redis', worker: false }, {}, { engine });
    const urls = Array.from({ length: 500 }, (_, n) => `/page?n=${n}`);
    const { failed } = await outsider(site).warm(urls, { origin });
    expect(failed.filter(({ reason }) => reason === 'no-worker')).toHaveLength(500);
  });

  test('leaves a schedule that is unreadable in Redis, and that a later worker runs', async () => {
    const site = await startCached({ backend: 'redis', worker: false }, {});
    await site.prefetch.warm(['/page?q=hidden-query'], {
      origin,
      every: 0.1,
      headers: as('annabel'),
    });
    expect(await inspect(site).dump()).not.toMatch(/hidden-query|annabel/);
    await site.prefetch.close();
    await site.addWorker();
    await expect.poll(() => site.state.runs).toBeGreaterThan(2);
  });
});

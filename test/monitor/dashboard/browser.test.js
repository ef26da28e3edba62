/* global document, scrollY */
import { request } from 'node:http';
import express from 'express';
import helmet from 'helmet';
import { expect, onTestFinished, test } from 'vitest';
import { createShop } from '../../../examples/shop/shop.js';
import { createDashboard } from '../../../src/monitor/dashboard/handler.js';
import { DESKTOP, openBrowser, PHONE } from '../../support/browser.js';
import { listen, shut } from '../../support/http.js';
import { SETUPS, startSite } from '../../support/site.js';
import { counts, crowded, ruleStats, statsOf, timeline } from './figures.js';

const { newPage } = await openBrowser();

const HOSTILE = `<img src=x onerror=alert(1)>"'</script>&amp;`;

async function serve(app) {
  const server = await listen(app);
  onTestFinished(() => shut(server));
  return `http://127.0.0.1:${server.address().port}`;
}

/** Opens a page on which a CSP violation or a request to another origin fails the test. */
async function open(url, options) {
  const page = await newPage(options);
  const faults = [];
  page.on('console', (line) => /Content.Security/i.test(line.text()) && faults.push(line.text()));
  page.on(
    'request',
    (sent) => sent.url().startsWith(new URL(url).origin) || faults.push(sent.url()),
  );
  onTestFinished(() => expect(faults).toEqual([]));
  await page.clock.install();
  await page.goto(url);
  return page;
}

/** The dashboard of whatever `source.stats` holds. */
async function show(source, options) {
  const authorize = () => !source.refused;
  const answer = createDashboard({ stats: async () => source.stats }, { authorize });
  const dashboard = (req, res) => answer({ raw: req, req, res });
  return open(`${await serve(express().use(helmet()).use('/ops', dashboard))}/ops`, options);
}

/** Serves /outside as /teams/7/ops, under another host. `plain` drops what plain HTTP lacks. */
const proxyTo = (port, plain) =>
  serve(
    express().use((req, res) => {
      const headers = { ...req.headers, host: 'inner.test' };
      if (plain) delete headers['sec-fetch-site'];
      const path = req.url.replace('/outside', '/teams/7/ops');
      const sent = request({ host: '127.0.0.1', port, path, headers, method: req.method });
      sent.on('response', (got) => got.pipe(res.writeHead(got.statusCode, got.headers)));
      req.pipe(sent.on('error', () => res.destroy()));
    }),
  );

const ROUTES = [
  ['a nested mount', async (port) => `http://127.0.0.1:${port}/teams/7/ops`, true],
  ['a final slash, no script', async (port) => `http://127.0.0.1:${port}/teams/7/ops/`, false],
  ['a proxy, no script', async (port) => `${await proxyTo(port)}/outside`, false],
  ['a proxy on plain HTTP', async (port) => `${await proxyTo(port, true)}/outside/`, true],
];

test.each(ROUTES.map((route, index) => [...route, SETUPS[index % SETUPS.length]]))(
  'clears by keyboard under helmet, through %s',
  async (_, urlOf, javaScriptEnabled, setup) => {
    const site = await startSite(setup, {}, (app, prefetch) => {
      const team = setup.express
        .Router()
        .use('/ops', prefetch.dashboard({ authorize: () => true }));
      app.use(helmet()).use('/teams/:team', team);
      app.get('/item', prefetch.cache({ lifetime: '1m', tags: [HOSTILE] }), (req, res) =>
        res.json({}),
      );
    });
    await expect.poll(async () => (await site.get('/item')).outcome).toBe('hit');
    const page = await open(await urlOf(site.port), { ...DESKTOP, javaScriptEnabled });
    expect((await page.locator('header').boundingBox()).x).toBe(24);
    expect(await page.getByLabel('Refresh').isVisible()).toBe(javaScriptEnabled);

    const notice = () => page.getByRole('status').textContent();
    await page.locator('#route').fill('nowhere');
    await page.keyboard.press('Enter');
    await expect.poll(notice).toContain('unknown route "nowhere"');
    await page.locator('#tag').fill(HOSTILE);
    await page.keyboard.press('Enter');
    await expect.poll(notice).toBe(`Cleared any entries with the tag “${HOSTILE}”.`);
    expect((await site.get('/item')).outcome).toBe('miss');
  },
);

test('shows the verdict, the chart to scale, and each edge’s hit rate', async () => {
  const rules = [
    ruleStats('a', '/a', { savedMs: 4_000 }),
    ruleStats('b', '/b', { used: 999, unused: 1 }),
  ];
  const point = (step) => ({ savedMs: step === 9 ? 4_000 : 0, wastedMs: step === 9 ? 1_000 : 0 });
  const totals = counts({ prefetches: 5, savedMs: 4_000, wastedMs: 1_000 });
  const timelines = [timeline(10_000, point), timeline(60_000, () => point(0))];
  const page = await show({ stats: statsOf({ rules, totals, timelines }) });

  expect(await page.locator('#payoff').textContent()).toMatch(
    /has paid off.*saved 4 s.*wasted 1 s/s,
  );
  expect(await page.locator('.rate').allTextContents()).toEqual(['75%', '99%']);
  const labels = await page.locator('.plot text').allTextContents();
  expect(labels.slice(0, 7)).toEqual(['1 s', '0', '1 s', '2 s', '3 s', '4 s', '−10 min']);
  const height = async (bar) => Number(await page.locator(`rect.${bar}`).getAttribute('height'));
  expect((await height('saved')) / (await height('wasted'))).toBeCloseTo(4);
  await page.getByRole('link', { name: '1 hour' }).press('Enter');
  await page.getByText('Nothing was saved or wasted in the last hour').waitFor();
  expect(await page.evaluate(() => document.activeElement.id)).toBe('range-1h');
});

test.each([0, 12, 1_000])('fits any width with %i long, hostile names', async (size) => {
  const page = await show({ stats: crowded(size, HOSTILE + 'W'.repeat(300)) }, PHONE);
  for (const width of [320, 375, 768, 1_280]) {
    await page.setViewportSize({ width, height: 720 });
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(width);
  }
  expect(await page.locator('img').count()).toBe(0);
  const rows = await page.locator('#rules tbody tr').allTextContents();
  expect(rows.filter((row) => row.startsWith(HOSTILE))).toHaveLength(Math.min(size, 50));
});

test.each([DESKTOP, PHONE])(
  'answers on the first screen, and links to its parts, at $viewport.width',
  async (device) => {
    const page = await show({ stats: crowded(12, 'a long name '.repeat(20)) }, device);
    expect(await page.locator('.answers dt').allTextContents()).toEqual([
      'Do people wait less?',
      'What does it cost the database?',
      'Is anything wrong?',
    ]);
    const { y, height } = await page.locator('.answers').boundingBox();
    expect(y + height).toBeLessThan(device.viewport.height);

    const parts = page.getByRole('navigation', { name: 'Parts of the page' });
    for (const [name, id] of [
      ['Misses', '#misses'],
      ['Rules', '#rules'],
    ]) {
      await parts.getByRole('link', { name }).click();
      const [bar, part] = [await parts.boundingBox(), await page.locator(id).boundingBox()];
      expect(bar.y).toBe(0);
      expect(part.y - bar.height).toSatisfy((gap) => gap >= 0 && gap < 30);
    }
  },
);

test('marks throttled and learned rules, and finds one among 1,000', async () => {
  const page = await show({ stats: crowded(1_000, 'rule') });
  const rows = () => page.locator('#rules tbody th').allTextContents();
  expect((await rows())[0]).toMatch(/^rule-999\s+throttled/);
  await page.getByRole('searchbox').fill('RULE-700');
  await page.keyboard.press('Enter');
  await expect.poll(rows).toEqual([expect.stringMatching(/^rule-700 learned/)]);
});

test('a refresh leaves typing and the view alone, and says when it fails', async () => {
  const source = { stats: crowded(5, 'rule') };
  const page = await show(source);
  await page.locator('#tag').pressSequentially('half');
  const { y } = await page.locator('#tag').boundingBox();
  expect(await page.evaluate(() => scrollY)).toBeGreaterThan(0);
  const later = (selector) => async () => {
    await page.clock.fastForward(5_000);
    return page.locator(selector).textContent();
  };

  source.stats = crowded(9, 'newer');
  await expect.poll(later('#rules'), { interval: 500 }).toContain('newer-8');
  await page.keyboard.type('-done');
  expect(await page.locator('#tag').inputValue()).toBe('half-done');
  expect(Math.abs((await page.locator('#tag').boundingBox()).y - y)).toBeLessThan(2);

  source.refused = true;
  await expect.poll(later('#stale'), { interval: 500 }).toContain('access was refused');
});

test('the shop lets its admin in, and nobody else', async () => {
  const shop = createShop({ database: ':memory:', delay: 0 });
  const origin = await shop.listen();
  onTestFinished(() => shop.close());
  const page = await open(`${origin}/`);
  await page.getByRole('button', { name: 'Log in as shopper' }).click();
  await page.locator('.cards').waitFor();
  expect((await page.request.get(`${origin}/admin/prefetch`)).status()).toBe(403);
  await page.getByRole('link', { name: 'dashboard' }).click();
  await page.getByRole('button', { name: 'Log in' }).click();
  expect(await page.locator('#rules').textContent()).toContain('top-products');
});

test('used, waiting and wasted add up to the prefetches that ran, wherever they are shown', async () => {
  const ran = { prefetches: 104, used: 55, waiting: 48, unused: 1 };
  const routes = [{ route: '/a', ...counts(ran) }];
  const stats = statsOf({ totals: counts(ran), rules: [ruleStats('a', '/a', ran)], routes });
  const page = await show({ stats });
  const outcomes = '55 used, 48 waiting, 1 wasted';
  expect(await page.locator('#totals').textContent()).toContain(`Prefetches104${outcomes}`);
  expect(await page.locator('.about').textContent()).toContain(outcomes);
  for (const [label, count] of Object.entries({
    Prefetches: 104,
    Used: 55,
    Waiting: 48,
    Wasted: 1,
  })) {
    const cells = await page.locator(`td[data-label="${label}"]`).allTextContents();
    expect(cells, label).toEqual([`${count}`, `${count}`]);
  }
});

test('gives no hit rate while most prefetches still wait', async () => {
  const rules = [ruleStats('a', '/a', { prefetches: 24, used: 4, waiting: 20, unused: 0 })];
  const page = await show({ stats: statsOf({ rules }) });
  expect(await page.locator('.rate').textContent()).toBe('–');
});

test('tells a target’s chained edge from its direct one, and shows its options', async () => {
  const search = { ...ruleStats('search', '/search'), method: 'POST' };
  const direct = { ...search.targets[0], method: 'POST', early: true, follow: 2 };
  search.targets = [{ ...direct, chained: true, throttled: true, prefetches: 12 }, direct];
  Object.assign(search, { throttled: true, prefetches: 22 });
  const orders = { ...ruleStats('list', '/graphql'), operation: 'Orders' };
  orders.targets[0].operation = 'Invoice';
  const page = await show({ stats: statsOf({ rules: [search, orders] }) });

  const nodes = () => page.locator('.node').allTextContents();
  const ofOrders = ['/graphql/from Orders', '/graphql Invoice'];
  expect(await nodes()).toEqual([...ofOrders, 'POST /search/from', 'POST /search', 'POST /search']);
  const badges = (edge) => page.locator('.about').nth(edge).locator('.badge').allTextContents();
  expect(await badges(1)).toEqual(['early', 'follow 2']);
  expect(await badges(2)).toEqual(['in a chain', 'early', 'follow 2', 'throttled']);
  expect(await page.locator('#rules tbody th').first().textContent()).toMatch(
    /throttled in chains\s+In chains: 12 of 22 prefetches/,
  );
  expect(await page.locator('#chains').isVisible()).toBe(false);

  await page.getByRole('searchbox').fill('invoice');
  await page.keyboard.press('Enter');
  await expect.poll(nodes).toEqual(ofOrders);
});

test('draws a recent chain to scale, with what became of each prefetch', async () => {
  const step = { rule: 'a', method: 'GET', early: false, outcome: 'stored' };
  const steps = [
    { ...step, depth: 0, path: '/order', startMs: 0, handlerMs: 100 },
    { ...step, depth: 1, path: '/lines', startMs: 100, handlerMs: 300, early: true },
    { ...step, depth: 2, path: '/stock', startMs: 400, handlerMs: 0 },
  ];
  Object.assign(steps[2], { outcome: 'dropped', reason: 'invalidated' });
  const page = await show({ stats: statsOf({ chains: [{ at: 0, prefetches: 3, steps }] }) });

  const rows = page.locator('.chains ul li');
  expect((await rows.allInnerTexts()).map((text) => text.replace(/\s+/g, ' '))).toEqual([
    '/order stored · 100 ms · a',
    '/lines early stored · 300 ms · a',
    '/stock dropped: invalidated · a',
  ]);
  const box = (row, part) => rows.nth(row).locator(part).boundingBox();
  const [first, second] = [await box(0, 'rect'), await box(1, 'rect')];
  expect(second.width / first.width).toBeCloseTo(3);
  expect(second.x).toBeCloseTo(first.x + first.width, 0);
  expect((await box(2, 'code')).x).toBeGreaterThan((await box(1, 'code')).x);
});

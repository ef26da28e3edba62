/* global document */
import { expect, test } from 'vitest';
import { openBrowser, PHONE } from '../../support/browser.js';
import { openShowroom, visit } from './support.js';

const { newPage } = await openBrowser();

test('after an ordinary visit, the dashboard says that prefetching paid', async () => {
  const shop = await openShowroom(120);
  const { page, link, button, card, open, first } = await visit(await newPage(), shop);
  expect(first).toEqual({ '/profile': 'hit', '/dashboard': 'hit', '/products?page=1': 'miss' });
  expect(await open(link('Next page'))).toEqual({ '/products?page=2': 'hit' });
  expect(await open(card(0))).toEqual({ '/products/21': 'hit' });
  expect(Object.values(await open(link('Orders')))).toEqual(['miss', ...Array(5).fill('hit')]);
  expect(Object.values(await open(card(2)))).toEqual(['miss', ...Array(4).fill('hit')]);

  await shop.idle();
  // Page 3 and the first product of page 1 are left.
  expect((await shop.shops.rules.prefetch.stats()).totals).toMatchObject({
    prefetches: 15,
    hits: 13,
  });
  await link('Dashboard').click();
  await button('Log in').click();
  await page.getByText('Prefetching has paid off.').waitFor();
});

test.for([
  ['hover', undefined, (link) => link.hover()],
  ['focus', undefined, (link) => link.focus()],
  ['touch', PHONE, (link) => link.dispatchEvent('touchstart')],
])('a %s sends a hint, and the click is a hit', async ([, device, act]) => {
  const { page, card, open } = await visit(await newPage(device), await openShowroom());
  await Promise.all([page.waitForResponse('**/api/hints'), act(card(5))]);
  expect(await open(card(5))).toEqual({ '/products/6': 'hit' });
  const width = await page.evaluate(() => document.documentElement.scrollWidth);
  expect(width).toBe(page.viewportSize().width);
});

test('a review and a purchase show at once to a user whose copy was prefetched', async () => {
  const shop = await openShowroom();
  const reader = await visit(await newPage(), shop, { user: 'student' });
  const { page, button, outcomesOf } = await visit(await newPage(), shop, { path: '/products/1' });
  const stockOn = async (page) => Number(/(\d+) in stock/.exec(await page.innerText('#page'))[1]);
  const stock = await stockOn(page);

  // The writer's requests now go to another engine than the reader's.
  await outcomesOf(() => page.getByLabel('None', { exact: true }).check());
  await page.getByLabel('Your review').fill('Très <b>bien</b>');
  await outcomesOf(() => page.keyboard.press('Enter'));
  expect(await page.textContent('.reviews')).toBe('shopper Très <b>bien</b>');
  const outcomes = await outcomesOf(() => button('Buy one').click());
  expect(new Set(Object.values(outcomes))).toEqual(new Set(['miss']));
  expect(await page.textContent('h1')).toBe('Order 76');
  expect(await page.textContent('#user')).toBe('shopper · 26 orders');

  await reader.open(reader.card(0));
  expect(await reader.page.textContent('.reviews')).toBe('shopper Très <b>bien</b>');
  expect(await stockOn(reader.page)).toBe(stock - 1);
});

test('the second of two quick clicks stays on screen', async () => {
  const { page, card, open } = await visit(await newPage(), await openShowroom());
  const name = await card(4).textContent();
  const held = new Promise((resolve) => page.route('**/api/products/4', resolve));
  const abandoned = page.waitForEvent('requestfailed', (sent) => sent.url().endsWith('/4'));
  await card(3).dispatchEvent('click');
  const route = await held;
  await open(card(4));
  await route.continue();
  await abandoned;
  expect(await page.textContent('h1')).toBe(name);
  expect(await page.textContent('#error')).toBe('');
});

test('delivery answers from the page', async () => {
  const shop = await openShowroom();
  const { page, link, open, outcomesOf } = await visit(await newPage(), shop);
  await outcomesOf(() => page.getByLabel('Simulated distance').selectOption('80'));
  // The stream must not wait for the prefetches that it is to carry.
  await page.unrouteAll();
  // Chromium may report a stream as aborted although the page has read it to its end.
  const streamed = new Promise((resolve) => {
    for (const end of ['requestfinished', 'requestfailed'])
      page.on(end, (sent) => sent.url().endsWith('/hints') && resolve(end));
  });
  await outcomesOf(() => page.getByLabel('Deliver to the page').check());
  await streamed;
  expect(await open(link('Next page'))).toEqual({ '/products?page=2': 'delivered' });
  expect(await page.textContent('#waits small')).toBe('Rules, delivery, 80 ms away');
});

test('once simulated shoppers have taught it, learning gives hits', async () => {
  const shop = await openShowroom();
  const taught = fetch(`${shop.origin}/showroom/teach`, { method: 'POST' });
  const { page, link, card, open } = await visit(await newPage(), shop);
  await page.getByLabel('Learning').check();
  expect((await taught).status).toBe(204);
  await page.getByText('simulated shoppers taught the model').waitFor();
  await open(link('kitchen'));
  expect(await page.locator('[data-prefetch]').count()).toBe(0);
  expect(Object.values(await open(card(0)))).toEqual(['hit']);
  expect(Object.values(await open(link('Orders')))).toEqual(['miss', ...Array(5).fill('hit')]);
  expect(await link('Dashboard').getAttribute('href')).toBe('/admin/learning');
});

test('the operator’s login and the customer’s are independent', async () => {
  const shop = await openShowroom();
  const { page, link, button, outcomesOf } = await visit(await newPage(), shop, {
    path: '/orders?id=4',
  });
  const dashboard = async () => (await page.request.get(`${shop.origin}/admin/prefetch`)).status();
  expect(await dashboard()).toBe(403);
  await link('Dashboard').click();
  await button('Log in').click();
  await page.waitForURL(`${shop.origin}/admin/prefetch`);
  await page.locator('a[href="/"]').click();
  await page.getByText('shopper · 25 orders').waitFor();

  await button('Log out').click();
  await outcomesOf(() => button('Log in as student').click());
  expect(await page.textContent('#user')).toBe('student · 25 orders');
  expect(await dashboard()).toBe(200);

  await page.goto(`${shop.origin}/admin`);
  await button('Log out').click();
  await page.getByText('student · 25 orders').waitFor();
  expect(await dashboard()).toBe(403);

  await page.goto(`${shop.origin}/orders?id=4`);
  await page.getByRole('alert').getByText('No such order.').waitFor();
});

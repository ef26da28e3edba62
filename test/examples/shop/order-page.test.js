/* global document, innerWidth */
import { afterAll, beforeEach, expect, test } from 'vitest';
import { createClient } from '../../../examples/shop/client.js';
import { ACCOUNTS } from '../../../examples/shop/seed.js';
import { createShop } from '../../../examples/shop/shop.js';
import { openBrowser, PHONE } from '../../support/browser.js';

const shop = createShop({ database: ':memory:', delay: 0 });
const origin = await shop.listen();
beforeEach(() => shop.prefetch.clear());
afterAll(() => shop.close());
const browser = await openBrowser();

const PARTS = /^GET \/api\/(orders|customers|products)\//;

/** The page's five requests, each with whether it was a hit. */
async function hitsOf(page, order) {
  await page.getByRole('heading', { name: `Order ${order}, loaded` }).waitFor();
  const rows = await page
    .locator('#requests tr')
    .evaluateAll((all) => all.map(({ cells }) => [cells[0].textContent, cells[2].textContent]));
  const parts = rows.filter(([request]) => PARTS.test(request));
  return Object.fromEntries(parts.map(([sent, status]) => [sent.slice(8), /; hit/.test(status)]));
}

test('the newest order is there before the click, and the click runs no handler', async () => {
  const page = await browser.newPage();
  await page.goto(origin);
  await page.getByRole('link', { name: 'your orders' }).click();
  const newest = page.getByRole('button', { name: 'Order 73' });
  await newest.waitFor();
  await shop.prefetch.idle();
  const before = { ...shop.runs };

  await newest.click();
  expect(Object.values(await hitsOf(page, 73))).toEqual(Array(5).fill(true));
  await shop.prefetch.idle();
  expect(shop.runs).toEqual(before);
  expect(await page.textContent('#order')).toMatch(/Placed by shopper.*1 × .+ \d+ in stock/);
});

test('on a direct visit only the order runs live, within the width of a phone', async () => {
  const page = await browser.newPage(PHONE);
  // Each request waits for the worker, so that no race decides the outcome.
  await page.route('**/api/**', (route) => shop.prefetch.idle().then(() => route.continue()));
  await page.goto(`${origin}/orders?id=4`);
  expect(await hitsOf(page, 4)).toEqual({
    '/orders/4': false,
    '/orders/4/lines': true,
    '/customers/1': true,
    '/products/149': true,
    '/products/149/stock': true,
  });
  await page.getByRole('button', { name: 'Order 73' }).waitFor();
  const widths = await page.evaluate(() => [document.documentElement.scrollWidth, innerWidth]);
  expect(widths).toEqual([PHONE.viewport.width, PHONE.viewport.width]);
});

test('the page says so when the order is someone else’s', async () => {
  const page = await browser.newPage();
  await page.goto(`${origin}/orders?id=2`);
  await expect.poll(() => page.getByRole('alert').textContent()).toContain('No such order.');
});

test('an early start opens nothing of another user’s order', async () => {
  const client = createClient(origin);
  await client.send('POST', '/api/login', ACCOUNTS.student);
  for (const url of ['/api/orders/4', '/api/orders/4/lines', '/api/customers/1']) {
    expect((await client.send('GET', url)).status, url).toBe(404);
    await shop.prefetch.idle();
  }
});

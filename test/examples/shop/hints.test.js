/* global document, innerWidth */
import { afterAll, expect, test } from 'vitest';
import { createShop } from '../../../examples/shop/shop.js';
import { openBrowser, PHONE } from '../../support/browser.js';

const shop = createShop({ database: ':memory:' });
const origin = await shop.listen();
afterAll(() => shop.close());
const browser = await openBrowser();

async function open(device) {
  const page = await browser.newPage(device);
  await page.goto(origin);
  const product = (id) => page.locator(`[data-prefetch="/api/products/${id}"]`);
  async function cellsOf(id) {
    const row = page.locator('#requests tr', { hasText: `/api/products/${id}` });
    await row.waitFor();
    return row.locator('td').allTextContents();
  }
  async function hinted(act) {
    await Promise.all([page.waitForResponse('**/api/hints'), act()]);
    await shop.prefetch.idle();
  }
  return { page, product, cellsOf, hinted };
}

// No rule prefetches a product after the third.
test('hover, click, hit; and a miss without hints', async () => {
  const { page, product, cellsOf, hinted } = await open();
  await hinted(() => product(6).hover());
  const { live } = shop.runs;
  await product(6).click();
  expect(await cellsOf(6)).toEqual([
    'GET /api/products/6',
    expect.stringMatching(/^\d+ ms$/),
    expect.stringMatching(/^forefetch; hit/),
  ]);
  expect(shop.runs.live).toBe(live);
  expect(await product(6).textContent()).toContain(await page.textContent('#product h2'));

  await page.uncheck('#hints');
  await product(7).click();
  expect((await cellsOf(7))[2]).toMatch(/^forefetch; fwd=miss/);
});

test('touch, tap, hit, within the width of a phone', async () => {
  const { page, product, cellsOf, hinted } = await open(PHONE);
  await hinted(() => product(5).dispatchEvent('touchstart'));
  await product(5).tap();
  expect((await cellsOf(5))[2]).toMatch(/^forefetch; hit/);
  const widths = await page.evaluate(() => [document.documentElement.scrollWidth, innerWidth]);
  expect(widths).toEqual([PHONE.viewport.width, PHONE.viewport.width]);
});

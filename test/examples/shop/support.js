import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { createShowroom } from '../../../examples/shop/showroom/showroom.js';

/** What `npm start` serves, on a database of its own, for one test. */
export async function openShowroom(delay = 0) {
  const folder = mkdtempSync(join(tmpdir(), 'forefetch-showroom-'));
  const showroom = createShowroom({ database: join(folder, 'shop.sqlite'), delay });
  onTestFinished(async () => {
    await showroom.close();
    rmSync(folder, { recursive: true });
  });
  const idle = () => Promise.all(Object.values(showroom.shops).map((one) => one.prefetch.idle()));
  return { shops: showroom.shops, origin: await showroom.listen(), idle };
}

/** Logs in on `page`. Each request waits for the prefetches before it, so no race decides an outcome. */
export async function visit(page, { origin, idle }, { user = 'shopper', path = '/' } = {}) {
  await page.route('**/api/**', (route) => idle().then(() => route.fallback()));
  const link = (name) => page.getByRole('link', { name, exact: true });
  const button = (name) => page.getByRole('button', { name });

  /** Does something that loads a page, and resolves to the outcome of each of its requests. */
  async function outcomesOf(act) {
    await page.locator('#waits').evaluate((list) => list.replaceChildren());
    await act();
    await page.locator('#waits details').waitFor();
    const lines = await page.locator('#waits li').allTextContents();
    return Object.fromEntries(lines.map((line) => line.replace('/api', '').split(' ')));
  }
  // A real click would rest on the link, and so send a hint.
  const open = (target) => outcomesOf(() => target.dispatchEvent('click'));

  await page.goto(origin + path);
  const first = await outcomesOf(() => button(`Log in as ${user}`).press('Enter'));
  const card = (index) => page.locator('.cards a').nth(index);
  return { page, link, button, card, outcomesOf, open, first };
}

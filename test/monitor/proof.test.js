import { expect, test } from 'vitest';
import { describeStats } from '../../src/cli/stats-summary.ts';
import { openBrowser } from '../support/browser.js';
import { as } from '../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../support/site.js';

const { newPage } = await openBrowser();

/** Three would-be hits that differ in a timestamp, one of them in a price too, and a miss. */
async function startCompared(setup) {
  let runs = 0;
  const options = { mode: 'shadow', rules: rule('/start', '/orders') };
  const site = await startSite(setup, options, (app, prefetch) => {
    app.use('/ops', prefetch.dashboard({ authorize: () => true }));
    app.use(bearer);
    app.get('/start', prefetch.trigger(), (req, res) => res.json({}));
    app.get('/orders', prefetch.target(), (req, res) =>
      res.json({ madeAt: ++runs, items: [{ price: runs === 2 ? 5 : 4 }] }),
    );
  });
  for (const user of ['ann', 'bob', 'cat']) {
    await site.trigger('/start', as(user));
    await site.get('/orders', as(user));
  }
  await site.get('/orders', as('dan'));
  await expect.poll(() => site.seen('mismatch')).toHaveLength(3);
  // So that both processes have added their counts.
  for (const { prefetch } of [site.worker, site]) await prefetch.stats();
  return site;
}

test.each(SETUPS)('$name: the dashboard and the command show each route', async (setup) => {
  const site = await startCompared(setup);
  const printed = describeStats(await site.worker.prefetch.stats()).join('\n');
  expect(printed).toMatch(/^Mode +shadow/m);
  expect(printed).toMatch(/^\/orders +75% +\d+ ms +3 +0 +3 +3$/m);
  expect(printed).toMatch(/^\/orders +\$\.madeAt +always +3$/m);
  expect(printed).toMatch(/^\/orders +\$\.items\[\*\]\.price +sometimes +1$/m);

  const page = await newPage();
  await page.goto(`http://127.0.0.1:${site.port}/ops`);
  expect(await page.locator('.verdict').innerText()).toMatch(/^Shadow mode/);
  const cells = await page.locator('#proof td').allInnerTexts();
  expect(cells).toEqual(['75%', expect.stringMatching(/ms$/), '3', '0', '3', '3']);
  expect(await page.locator('#proof tbody th').innerText()).toMatch(/\$\.madeAt always differs/);
});

import { json } from 'express';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { pageRules, pathsOf, startOrders } from '../support/order-page.js';
import { BACKENDS, rule, startSite } from '../support/site.js';

const [ORDER, LINES, CUSTOMER, PRODUCT, STOCK] = pathsOf(1001);
const chainsOf = async (site) => (await site.prefetch.stats()).chains;

describe.each(BACKENDS)('%s', (backend) => {
  test('stats() has each recent chain as a tree, in any process', async () => {
    const site = await startOrders({ backend }, { rules: pageRules() });
    await site.trigger('/orders?secret=1', as('u1'));
    await expect.poll(() => chainsOf(site)).toHaveLength(1);
    const [{ steps, prefetches }] = await chainsOf(site);
    expect(steps.map(({ depth, path, early, outcome }) => [depth, path, early, outcome])).toEqual([
      [0, ORDER, false, 'stored'],
      [1, LINES, true, 'stored'],
      [2, PRODUCT, false, 'stored'],
      [3, STOCK, true, 'stored'],
      [1, CUSTOMER, false, 'stored'],
    ]);
    expect(prefetches).toBe(5);
    const { rules } = await site.prefetch.stats();
    const [lines, customer] = rules.find(({ rule }) => rule === '/orders/:id').targets;
    expect(lines).toMatchObject({ chained: true, early: true, follow: 2 });
    expect(customer).not.toHaveProperty('early');
  });

  test('it keeps the last five, and no job that led nowhere or to nothing new', async () => {
    const site = await startOrders({ backend }, { rules: pageRules() });
    for (let user = 1; user <= 7; user++) await site.trigger('/orders', as(`u${user}`));
    await site.trigger(PRODUCT, as('u9'));
    await site.load('u7', 1007, site.idle);
    const heads = async () => (await chainsOf(site)).map(({ steps }) => steps[0].path);
    await expect.poll(heads).toEqual([7, 6, 5, 4, 3].map((user) => `/orders/100${user}`));
  });

  test('with debug, a miss knows what became of a chained prefetch', async () => {
    const site = await startOrders({ backend }, { rules: pageRules(), debug: true });
    await site.trigger('/orders', as('u1'));
    expect((await site.trigger(STOCK, as('u1'))).outcome).toBe('hit');
    await site.trigger(STOCK, as('u1'));
    await expect
      .poll(() => site.seen('miss').at(-1))
      .toMatchObject({ path: STOCK, reason: 'used' });
  });
});

test('stats() gives a rule’s method, and its targets’ options', async () => {
  const target = { method: 'POST', route: '/search', body: { page: 2 }, follow: 1 };
  const rules = rule({ method: 'POST', route: '/search' }, target);
  const site = await startSite({ backend: 'embedded' }, { rules }, (app, prefetch) => {
    const marks = [prefetch.readOnly(), prefetch.trigger(), prefetch.target()];
    app.post('/search', json(), ...marks, (req, res) => res.json({}));
  });
  await site.post('/search', as('ann'), { page: 1 });
  await site.idle();
  const [stats] = (await site.prefetch.stats()).rules;
  expect(stats.method).toBe('POST');
  expect(stats.targets[0]).toMatchObject({ method: 'POST', follow: 1 });
});

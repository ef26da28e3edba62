import { setTimeout as sleep } from 'node:timers/promises';
import { createPrefetch } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';

const firstItems = (count, more) => {
  const id = [
    { strategy: 'fromBody', path: '$.ids[*]' },
    { strategy: 'limit', count },
  ];
  const { rules } = rule('/list', { route: '/items/:id', params: { id } });
  return { rules: [{ ...rules[0], ...more }] };
};

/** `hooks.item` and `hooks.checkout` run in those handlers. `runs` has the ids that were prefetched. */
async function start(backend, options, hooks = {}) {
  const runs = [];
  const site = await startSite({ backend }, { rules: firstItems(1), ...options }, (app, p) => {
    app.use(bearer);
    app.post('/hints', p.signal());
    app.get('/list', p.trigger(), (req, res) => res.json({ ids: [...Array(20).keys()] }));
    app.get('/items/:id', p.target(), async (req, res) => {
      if (p.isPrefetch(req)) runs.push(req.params.id);
      await hooks.item?.(req, res);
      res.json({});
    });
    app.get('/report', p.cache({ async: true }), (req, res) => res.json({}));
    app.get('/checkout', async (req, res) => res.json(await hooks.checkout?.()));
    app.get('/metrics', p.metrics());
  });
  let users = 0;
  /** New users open the list, and then the first item. Resolves with how many hit. */
  async function visit(count) {
    const all = Array.from({ length: count }, () => as(`user${users++}`));
    await Promise.all(all.map((user) => site.get('/list', user)));
    await site.idle();
    const asked = await Promise.all(all.map((user) => site.get('/items/0', user)));
    return asked.filter(({ outcome }) => outcome === 'hit').length;
  }
  const hint = (headers, ids) =>
    site.post('/hints', headers, { urls: ids.map((id) => `/items/${id}`) });
  return { ...site, runs, visit, hint, stats: () => site.worker.prefetch.stats() };
}

const ids = (from, count) => Array.from({ length: count }, (_, at) => from + at);

describe.each(BACKENDS)('%s', (backend) => {
  test('a worker starts with the first few items, and grows to `concurrency` beside slow handlers', async () => {
    const slow = gate();
    const options = { rules: firstItems(20), concurrency: 8, deadline: '1m', timeout: '1m' };
    const site = await start(backend, options, { item: slow.pass });
    expect((await site.stats()).limit).toEqual({ current: 3, concurrency: 8, dropped: 0 });
    await site.get('/list', as('ann'));
    await expect.poll(() => site.runs.toSorted()).toEqual(ids(0, 8).map(String));
    expect((await site.stats()).limit.current).toBe(8);
    expect((await site.worker.get('/metrics')).text).toContain('forefetch_concurrency_limit 8');
    slow.open();
  });

  test('prefetches give way while clients wait, a client’s own run does not, and they resume', async () => {
    const pool = gate();
    const hooks = {};
    const site = await start(backend, { deadline: '1s' }, hooks);
    for (let count = 0; count < 10; count++) await site.get('/checkout');
    hooks.checkout = pool.pass;
    const waiting = [];
    const arrivals = setInterval(() => waiting.push(site.get('/checkout')), 40);
    onTestFinished(() => clearInterval(arrivals));
    await expect.poll(async () => (await site.stats()).limit.current).toBe(0);

    expect(await site.visit(1)).toBe(0);
    expect([site.runs, site.reasons('dropped')]).toEqual([[], ['busy']]);
    await expect.poll(async () => (await site.get('/report', as('ann'))).status).toBe(200);
    expect(site.seen('stored')).toMatchObject([{ rule: '(async)' }]);
    const { limit, problems } = await site.stats();
    expect([limit.dropped, problems]).toEqual([1, []]);

    clearInterval(arrivals);
    pool.open();
    await Promise.all(waiting);
    await expect.poll(() => site.visit(1)).toBe(1);
  });

  test('the budget drops the later items of a fan-out, and keeps the first', async () => {
    const options = { rules: firstItems(5), governor: { budget: 0.1 } };
    const site = await start(backend, options, { item: () => sleep(10) });
    expect(await site.visit(30)).toBe(30);
    async function prefetchedForOne() {
      site.runs.length = 0;
      return [await site.visit(1), ...site.runs];
    }
    await expect.poll(prefetchedForOne, { interval: 250 }).toEqual([1, '0']);
    const dropped = site.seen('dropped');
    expect(new Set(dropped.map(({ reason, item }) => `${reason} ${item}`))).toEqual(
      new Set(['budget 1', 'budget 2', 'budget 3', 'budget 4']),
    );
    expect((await site.stats()).budget.dropped).toBe(dropped.length);
    const metrics = async () => (await site.worker.get('/metrics')).text;
    await expect.poll(metrics).toMatch(/^forefetch_budget_used_ratio [1-9]/m);
  });

  test('unused hints cost their sender alone', async () => {
    const site = await start(backend, { ttl: '1ms', governor: { sample: 20 } });
    for (let count = 0; count < 10; count++) await site.hint(as('greedy'), ids(10 * count, 10));
    const isRefused = async () => {
      await site.hint(as('greedy'), ids(0, 10));
      return site.reasons('dropped').some((reason) => /throttled|budget/.test(reason));
    };
    await expect.poll(isRefused, { interval: 200 }).toBe(true);
    await site.hint(as('modest'), ids(500, 10));
    await site.idle();
    expect(site.runs.filter((id) => id >= 500)).toHaveLength(10);
    expect(site.seen('throttled')).toEqual([]);
  });
});

test.each([
  ['the first 50 unused prefetches are free', { rules: firstItems(5), governor: { budget: 0 } }, 8],
  [
    'a rule can lift the budget',
    { rules: firstItems(5, { governor: false }), governor: { budget: 0 } },
    30,
  ],
  ['so can the engine', { rules: firstItems(5), governor: false }, 30],
])('%s', async (_, options, users) => {
  const site = await start('embedded', { ...options, ttl: '1ms' });
  await site.visit(users);
  await expect.poll(async () => (await site.stats()).totals.unused).toBe(5 * users);
  // The governor judges four times a second, and shows nothing when it has no objection.
  await sleep(600);
  await site.visit(1);
  expect([site.runs.length, site.seen('dropped')]).toEqual([5 * users + 5, []]);
});

test('hinted ids that fail pause their sender alone', async () => {
  const item = (req, res) => req.params.id >= 100 && res.status(500);
  const site = await start('embedded', { concurrency: 1 }, { item });
  await site.hint(as('clumsy'), ids(100, 10));
  await site.idle();
  await site.hint(as('clumsy'), [200]);
  expect(await site.visit(1)).toBe(1);
  expect(site.seen('dropped')).toMatchObject([{ reason: 'paused', path: '/items/200' }]);
});

test('one client’s hints do not keep a route paused for the others', async () => {
  let isDown = true;
  const item = (req, res) => res.status(isDown ? 500 : req.params.id >= 100 ? 404 : 200);
  const site = await start('embedded', { concurrency: 1 }, { item });
  await site.visit(10);
  expect(site.reasons('failed')).toContain('paused');
  isDown = false;
  // The first to run comes when the route's probe is due.
  const hinted = async () => {
    await site.hint(as('clumsy'), [100]);
    await site.idle();
    return site.runs;
  };
  await expect.poll(hinted, { interval: 200, timeout: 30_000 }).toContain('100');
  expect(await site.visit(1)).toBe(1);
});

test('a guest does not escape the limit on hints by changing a cookie', async () => {
  const site = await start('embedded', {});
  const asked = await Promise.all(ids(0, 120).map((id) => site.hint({ cookie: `sid=${id}` }, [])));
  expect(asked.map(({ status }) => status)).toContain(429);
  expect((await site.hint(as('ann'), [1])).status).toBe(202);
});

test('refuses a budget that is no share', () => {
  expect(() => createPrefetch({ rules: [], governor: { budget: -1 } })).toThrow(
    'option "governor.budget": expected a share',
  );
});

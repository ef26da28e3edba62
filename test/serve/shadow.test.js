import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { csrfToken } from 'forefetch';
import { describe, expect, test, vi } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, bearer, gate, rule, startSite } from '../support/site.js';
import { outlive, startCached } from './support.js';

const SHADOW = { mode: 'shadow' };
const ann = as('ann');

/** The route's figures, once it has had this many comparisons. */
const proofAfter = (site, compared, route = '/page') =>
  vi.waitFor(
    async () => {
      const found = (await site.prefetch.stats()).routes.find((one) => one.route === route);
      expect(found.proof.compared).toBe(compared);
      return found.proof;
    },
    { timeout: 5000, interval: 10 },
  );
const eventsOf = async (site, type, count) => {
  await vi.waitFor(() => expect(site.seen(type)).toHaveLength(count), {
    timeout: 5000,
    interval: 5,
  });
  return site.seen(type);
};

describe.each(ALL_SETUPS)('$name', (setup) => {
  /** `/start` has `/page` prefetched. */
  const startTarget = (options, handler) =>
    startSite(setup, { rules: rule('/start', '/page'), ...options }, (app, prefetch) => {
      app.use(bearer);
      app.get('/start', prefetch.trigger(), (req, res) => res.json({}));
      app.get('/page', prefetch.target(), (req, res) => handler(res, prefetch.isPrefetch(req)));
      app.get('/metrics', prefetch.metrics());
    });

  /** A `cache()` with an entry from its first run. */
  async function startFilled(engine, handler, options = {}, before = undefined) {
    const site = await startCached(setup, options, { engine, handler, before });
    site.first = await site.get('/page', ann);
    await eventsOf(site, 'stored', 1);
    return site;
  }

  test('a would-be hit runs live, uses its entry up, and is counted', async () => {
    let runs = 0;
    const site = await startTarget(SHADOW, (res) => (runs++, res.json({ a: 1 })));
    await site.trigger('/start', ann);
    const { headers, json } = await site.get('/page', ann);
    expect([headers['cache-status'], json]).toEqual([
      'forefetch; fwd=bypass; detail=shadow',
      { a: 1 },
    ]);
    expect([(await site.get('/page', ann)).outcome, runs]).toEqual(['miss', 3]);

    await site.worker.prefetch.stats();
    expect(await proofAfter(site, 1)).toMatchObject({
      withheld: 1,
      hitRate: 0.5,
      extraRuns: 1,
      mismatches: 0,
    });
    expect(await site.prefetch.stats()).toMatchObject({
      mode: 'shadow',
      totals: { hits: 0, savedMs: 0, used: 1, unused: 0 },
    });
    const { text } = await site.get('/metrics');
    expect(text).toContain('forefetch_withheld_total{rule="test",route="/page"} 1');
    expect(text).toContain('forefetch_mismatches_total{rule="",route="/page"} 0');
  });

  test('learning needs no rules to find would-be hits', async () => {
    const site = await startTarget({ ...SHADOW, learn: true, rules: [] }, (res) => res.json({}));
    for (let user = 0; user < 40 && site.seen('withheld').length === 0; user++) {
      await site.trigger('/start', as(`user${user}`));
      await site.trigger('/page', as(`user${user}`));
    }
    expect(site.seen('withheld')[0].rule).toMatch(/^\(learned\)/);
    expect([site.seen('hit'), site.seen('mismatch')]).toEqual([[], []]);
  });

  test('nobody waits for a running prefetch, which is compared when it ends', async () => {
    const slow = gate();
    const site = await startTarget(SHADOW, async (res, early) => {
      if (early) await slow.pass();
      res.json({ early });
    });
    await site.get('/start', ann);
    await slow.reached;
    expect((await site.get('/page', ann)).json).toEqual({ early: false });
    slow.open();
    expect(await eventsOf(site, 'mismatch', 1)).toMatchObject([
      { rule: 'test', paths: ['$.early'] },
    ]);
    expect(site.seen('miss')).toEqual([]);
  });

  test('a running prefetch that fails is a miss', async () => {
    const slow = gate();
    const site = await startTarget(SHADOW, async (res, early) => {
      if (early) await slow.pass();
      res.status(early ? 500 : 200).json({});
    });
    await site.get('/start', ann);
    await slow.reached;
    expect((await site.get('/page', ann)).status).toBe(200);
    slow.open();
    await eventsOf(site, 'miss', 1);
    expect(site.seen('withheld')).toEqual([]);
  });

  test('a mismatch names paths and headers, and no value', async () => {
    const site = await startFilled(SHADOW, (req, res, run) => {
      res.set('X-Plan', `secret${run}`).set('X-Same', 'yes').type('json');
      const rest = JSON.stringify({
        items: [{ price: `secret${run}`, name: 'a' }, { price: run }],
        byUser: { 'secret@example.com': run, secret1234: run, secretQxZKwPbT: run },
        list: Array(run).fill(0),
        ...(run > 1 && { extra: null }),
      });
      res.send(`{"id":900719925474099300${run},"same":9007199254740993001,${rest.slice(1)}`);
    });
    await site.get('/page', ann);
    const [event] = await eventsOf(site, 'mismatch', 1);
    expect(event).toMatchObject({
      ...{ route: '/page', reason: 'shadow', ageMs: expect.any(Number), always: [] },
      paths: ['$.id', '$.items[*].price', '$.byUser.*', '$.list', '$.extra'],
      headers: ['x-plan'],
    });
    expect(JSON.stringify([event, await site.prefetch.stats(), site.logs])).not.toMatch(/secret/);
  });

  test('what differs every time is reported as such', async () => {
    const site = await startFilled(SHADOW, (req, res, run) =>
      res.status(run === 2 ? 503 : 200).json({ at: run, stock: run === 5 }),
    );
    for (let count = 1; count <= 4; count++) {
      await site.get('/page', ann);
      await eventsOf(site, 'mismatch', count);
    }
    const [failed, , , last] = site.seen('mismatch');
    expect(failed).toMatchObject({ status: { entry: 200, live: 503 }, paths: [] });
    expect(last).toMatchObject({ paths: ['$.at', '$.stock'], always: ['$.at'] });
    expect((await proofAfter(site, 4)).differences).toEqual(
      expect.arrayContaining([
        { name: '$.at', count: 3, always: true },
        { name: '$.stock', count: 1, always: false },
        { name: ':status', count: 1, always: false },
      ]),
    );
  });

  test('ignored paths and headers do not count, also in a compressed body', async () => {
    const ignoreDifferences = {
      '*': ['$..at', 'X-Run'],
      '/page': ["$.rows[*]['made-by']", '$.meta'],
      '/other': '$.kept',
    };
    const site = await startFilled({ ...SHADOW, ignoreDifferences }, (req, res, run) => {
      const body = { rows: [{ at: run, 'made-by': run }], meta: { run }, kept: run };
      res.set('X-Run', String(run)).set('Content-Encoding', 'gzip').type('json');
      res.send(gzipSync(JSON.stringify(body)));
    });
    await site.get('/page', ann);
    expect(await eventsOf(site, 'mismatch', 1)).toMatchObject([{ paths: ['$.kept'], headers: [] }]);
  });

  test('a HEAD and a conditional request are compared, and answered as ever', async () => {
    const site = await startFilled(SHADOW, (req, res) => res.set('ETag', '"1"').json({ a: 1 }));
    expect((await site.send('HEAD', '/page', ann)).status).toBe(200);
    expect((await site.get('/page', as('ann', { 'if-none-match': '"1"' }))).status).toBe(304);
    expect((await proofAfter(site, 2)).mismatches).toBe(0);
  });

  test('a replacer’s value is no difference, and other text is one path', async () => {
    const before = (app) =>
      app.use((req, res, next) => ((req.csrfToken = () => randomBytes(9).toString('hex')), next()));
    const render = (req, res, run) => res.type('html').send(`<p>${req.csrfToken()} ${run > 2}</p>`);
    const site = await startFilled(SHADOW, render, { replacers: [csrfToken] }, before);
    await site.get('/page', ann);
    expect((await proofAfter(site, 1)).mismatches).toBe(0);
    await site.get('/page', ann);
    expect(await eventsOf(site, 'mismatch', 1)).toMatchObject([{ paths: ['$'] }]);
  });

  test('async gives no 202', async () => {
    const site = await startFilled(SHADOW, undefined, { async: true });
    expect([site.first.status, await site.read(ann)]).toEqual([200, 'bypass 2']);
  });

  test('an expired entry does not stand in for a failure', async () => {
    const fail = (req, res, run) => run > 1 && res.status(500).json({});
    const site = await startFilled(SHADOW, fail, { lifetime: '20ms', staleIfError: '1m' });
    await outlive(20);
    expect((await site.get('/page', ann)).status).toBe(500);
  });

  test('a stale entry is not served, and is refreshed', async () => {
    const site = await startFilled(SHADOW, undefined, { lifetime: '20ms', grace: '1m' });
    await outlive(20);
    expect(await site.read(ann)).toMatch(/^bypass [23]$/);
    expect((await eventsOf(site, 'stored', 2))[1].rule).toBe('(refresh)');
  });

  test('verify keeps an entry that agrees or whose handler fails, and removes one that differs', async () => {
    const site = await startFilled({ verify: 1 }, (req, res, run) =>
      res.status(run === 3 ? 500 : 200).json({ changed: run > 3 }),
    );
    const { headers } = await site.get('/page', ann);
    expect(headers['cache-status']).toBe('forefetch; fwd=bypass; detail=verify');
    await site.get('/page', ann);
    await eventsOf(site, 'mismatch', 1);
    expect((await site.get('/page', ann)).json).toEqual({ changed: true });
    expect((await eventsOf(site, 'mismatch', 2))[1]).toMatchObject({
      reason: 'verify',
      paths: ['$.changed'],
    });
    expect((await site.get('/page', ann)).outcome).toBe('miss');
  });

  test('verify takes only its share of the hits', async () => {
    const site = await startFilled({ verify: 0.5 }, (req, res) => res.json({}));
    const outcomes = new Set();
    for (let count = 0; count < 60 && outcomes.size < 2; count++)
      outcomes.add((await site.get('/page', ann)).outcome);
    expect([...outcomes].sort()).toEqual(['bypass', 'hit']);
  });
});

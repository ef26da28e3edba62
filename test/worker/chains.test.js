import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import { as } from '../support/http.js';
import { compression } from '../support/middleware.js';
import { pageRules, pathsOf, startOrders } from '../support/order-page.js';
import { ALL_SETUPS, bearer, gate, rule, startSite } from '../support/site.js';

const PAGE = pathsOf(1001);
const [ORDER, LINES, CUSTOMER, PRODUCT, STOCK] = PAGE;
const outcomes = (responses) => responses.map(({ outcome }) => outcome);
const hold = (site, path) => site.holds.set(path, gate()).get(path);
const json = (value) => Buffer.from(JSON.stringify(value));
const asGzip = (res) => res.type('json').set('Content-Encoding', 'gzip');
const soon = (check) => vi.waitFor(check, { timeout: 10_000 });

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a chain fetches the whole page, and collecting it runs nothing again', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    await site.trigger('/orders', as('u1'));
    expect(site.runs.toSorted()).toEqual(['/orders', ...PAGE].toSorted());

    expect(outcomes(await site.load('u1', 1001))).toEqual(Array(5).fill('hit'));
    await site.idle();
    expect(site.runs).toHaveLength(6);
  });

  test('nor does a client that pauses between the levels run anything again', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    await site.trigger('/orders', as('u1'));
    expect(outcomes(await site.load('u1', 1001, site.idle))).toEqual(Array(5).fill('hit'));
    expect(site.runs).toHaveLength(6);
  });

  test('a chain belongs to its user', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    await site.trigger('/orders', as('u1'));
    const stock = await site.get(STOCK, as('u2'));
    expect([stock.outcome, stock.json.for]).toEqual(['miss', 'u2']);
  });

  test('an early target runs beside its trigger’s handler, and its chain goes on', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    const order = hold(site, ORDER);
    const loading = site.load('u1', 1001, site.idle);
    await soon(() => expect(site.seen('stored')).toHaveLength(3));
    expect(site.runs.toSorted()).toEqual([ORDER, LINES, PRODUCT, STOCK].toSorted());
    order.open();
    expect(outcomes(await loading)).toEqual(['miss', 'hit', 'hit', 'hit', 'hit']);
    expect(site.runs).toHaveLength(5);
  });

  test('within a chain, an early target starts when its parent does', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    const order = hold(site, ORDER);
    await site.get('/orders', as('u1'));
    await soon(() => expect(site.runs).toContain(STOCK));
    expect(site.runs).not.toContain(CUSTOMER);
    order.open();
    await site.idle();
    expect(site.runs).toContain(CUSTOMER);
  });

  test('a client that catches up joins the chain where it is', async () => {
    const site = await startOrders(setup, { rules: pageRules(), timeout: '10s' });
    const product = hold(site, PRODUCT);
    await site.get('/orders', as('u1'));
    await soon(() => expect(site.seen('stored')).toHaveLength(4));
    site.server.on('request', ({ url }) => url === PRODUCT && setTimeout(product.open, 100));
    expect(outcomes(await site.load('u1', 1001))).toEqual(['hit', 'hit', 'hit', 'joined', 'hit']);
    await site.idle();
    expect(site.runs).toHaveLength(6);
  });

  test.each([
    [{ follow: 1 }, [ORDER, LINES, CUSTOMER]],
    [{ follow: 2 }, [ORDER, LINES, CUSTOMER, PRODUCT]],
    [{ follow: 3, linesFollow: 1 }, [ORDER, LINES, CUSTOMER, PRODUCT]],
    [{ follow: 3, linesFollow: 0 }, [ORDER, LINES, CUSTOMER]],
  ])('a deeper follow shortens a chain, and never lengthens it: %j', async (depths, paths) => {
    const site = await startOrders(setup, { rules: pageRules(depths) });
    await site.trigger('/orders', as('u1'));
    expect(site.runs.slice(1).toSorted()).toEqual(paths.toSorted());
  });

  test.each([
    ['/orders', 3],
    [ORDER, 2],
    [ORDER, 1],
  ])('%s starts no more than maxTargets: %i', async (path, maxTargets) => {
    const site = await startOrders(setup, { rules: pageRules(), maxTargets });
    await site.trigger(path, as('u1'));
    expect(site.runs).toHaveLength(1 + maxTargets);
    expect(site.reasons('skipped')).toContain('max-targets');
  });

  test('a write stops the rest of a chain', async () => {
    const site = await startOrders(setup, { rules: pageRules() });
    const lines = hold(site, LINES);
    await site.get('/orders', as('u1'));
    await soon(() => expect(site.seen('stored')).toHaveLength(2));
    await site.post('/orders', as('u1'));
    lines.open();
    await site.idle();
    expect(site.runs).not.toContain(PRODUCT);
    expect((await site.get(LINES, as('u1'))).outcome).toBe('miss');
  });

  test.each([
    ['by middleware', [compression({ threshold: 0 })], (res, value) => res.json(value)],
    [
      'by middleware, after its head',
      [compression({ threshold: 0 })],
      (res, value) => res.writeHead(200, { 'Content-Type': 'application/json' }).end(json(value)),
    ],
    ['by the handler, with send()', [], (res, value) => asGzip(res).send(gzipSync(json(value)))],
    ['by the handler, with end()', [], (res, value) => asGzip(res).end(gzipSync(json(value)))],
  ])('rules read a body that is compressed %s', async (_, top, answer) => {
    const runs = [];
    const next = { strategy: 'fromBody', path: '$.next' };
    const rules = rule('/step/:n', { route: '/step/:n', params: { n: next }, follow: 1 });
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      app.use(...top, bearer);
      app.get('/step/:n', prefetch.trigger(), prefetch.target(), (req, res) => {
        runs.push(req.params.n);
        answer(res, { next: Number(req.params.n) + 1 });
      });
    });
    const get = (path) => site.trigger(path, as('ann', { 'accept-encoding': 'gzip' }));
    expect((await get('/step/0')).headers['content-encoding']).toBe('gzip');
    expect(runs).toEqual(['0', '1', '2']);
    // A hit sets off a chain too, which goes on through the entry of step 2.
    expect((await get('/step/1')).outcome).toBe('hit');
    expect(runs).toEqual(['0', '1', '2', '3']);
  });

  test('a cycle ends, and does not fetch its own trigger', async () => {
    const runs = [];
    const next = { strategy: 'fromBody', path: '$.next' };
    const rules = rule('/ring/:n', { route: '/ring/:n', params: { n: next }, follow: 8 });
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      app.get('/ring/:n', bearer, prefetch.trigger(), prefetch.target(), (req, res) => {
        runs.push(req.params.n);
        res.json({ next: (Number(req.params.n) + 1) % 3 });
      });
    });
    await site.trigger('/ring/0', as('ann'));
    expect(runs).toEqual(['0', '1', '2']);
  });

  test('a response that failed leads nowhere', async () => {
    const runs = [];
    const rules = [rule('/a', { route: '/b', follow: 1 }), rule('/b', '/c')];
    rules[1].rules[0].name = 'next';
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      app.get('/:name', bearer, prefetch.trigger(), prefetch.target(), (req, res) => {
        runs.push(req.params.name);
        res.status(req.params.name === 'b' ? 404 : 200).json({});
      });
    });
    await site.trigger('/a', as('ann'));
    expect(runs).toEqual(['a', 'b']);
  });
});

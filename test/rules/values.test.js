import { describe, expect, test } from 'vitest';
import { collectFacts, loadRules } from '../../src/rules/index.js';
import { defineStrategy } from '../../src/rules/strategies/index.js';
import { as } from '../support/http.js';
import { bearer, rule, startSite } from '../support/site.js';
import { folderOf, fromBody, outcomes, ruleOf, sampleOf, step } from './support.js';

const fromRow = (path) => step('fromRow', { path });
const fromUser = (path) => step('fromUser', { path });
const compare = (left, op, right) => step('compare', { left, op, right });
const page = step('incrementQuery', { key: 'page' });
const orders = [
  { shop: 'a', id: 1, total: 5, note: 'private' },
  { id: 9, total: 50 },
  { shop: 'b', id: 2, total: 50 },
];
const perOrder = {
  route: '/shops/:shop/orders/:id',
  forEach: fromBody('$.orders[*]'),
  params: { shop: fromRow('shop'), id: fromRow('id') },
};

test.each([
  [{}, ['/shops/a/orders/1', '/shops/b/orders/2', 'missing-value']],
  [{ forEach: [fromBody('orders'), step('limit', { count: 1 })] }, ['/shops/a/orders/1']],
  [{ forEach: [fromBody('orders[-1]'), step('unique')] }, ['/shops/b/orders/2']],
  [{ when: compare(fromRow('total'), '<', 10) }, ['/shops/a/orders/1', 'condition']],
  [{ forEach: fromBody('none') }, ['missing-value']],
])('rows (case %#)', async (change, expected) => {
  expect(await outcomes({ ...perOrder, ...change }, { json: { orders } })).toEqual(expected);
});

test('a job carries only the values that are picked', () => {
  const target = { ...perOrder, query: { team: fromUser('team') } };
  const sample = sampleOf({ json: { orders }, user: () => ({ team: 'red', hash: 'private' }) });
  const facts = JSON.stringify(collectFacts([ruleOf(target)], sample));
  expect(facts).toContain('red');
  expect(facts).not.toContain('private');
});

test.each([
  [{ route: '/a', query: { id: fromRow('id') } }, 'fromRow needs "forEach"'],
  [{ ...perOrder, early: true }, 'forEach reads the response'],
  [{ route: '/a', early: true, when: compare(1, '<', fromBody('a')) }, 'when reads the response'],
  [{ route: '/a', when: compare(1, 'below', 2) }, 'expected one of == !='],
  [{ route: '/a', when: compare(step('fromBdy'), '<', 2) }, 'Did you mean "fromBody"'],
])('is refused (case %#)', (target, message) => expect(() => ruleOf(target)).toThrow(message));

test("an app's own strategy keeps a name that is now built in", async () => {
  const strategies = { compare: defineStrategy({ run: () => '/own' }) };
  expect(await outcomes({ url: step('compare') }, {}, { strategies })).toEqual(['/own']);
});

test.each([
  [{ query: { id: '$.orders[0].id' } }, '{ strategy: fromBody, path: "$.orders[0].id" }'],
  [{ when: '$.a < $.b' }, 'compare, left: { strategy: fromBody, path: "$.a" }, op: "<"'],
  [{ query: { c: '{{body.next}}' } }, '{ strategy: fromBody, path: "$.next" }'],
  [{ body: { a: { b: '${query.page}' } } }, '{ strategy: fromQuery, key: "page" }'],
  [{ route: '/:a/:b', params: { a: fromBody('r[*].a'), b: fromBody('r[*].b') } }, 'forEach:'],
  [{ when: 'true', query: { price: '$.99', key: '$top', json: '{"a":{"b":1}}' } }, undefined],
])('warnings for %j', (target, advice) => {
  const { warnings } = loadRules(rule('/a', { route: '/b', ...target }), {});
  expect(warnings.map(({ message }) => message)).toEqual(
    advice ? [expect.stringContaining(advice)] : [],
  );
});

test.each(['a.json', 'a.yaml', 'a.js'])('%s, nested 8,000 deep, is refused by name', (name) => {
  const text = JSON.stringify(rule('/a', { route: '/b', body: { a: 0 } })).replace(
    '0',
    `${'{"a":'.repeat(8000)}1${'}'.repeat(8000)}`,
  );
  const folder = folderOf({ [name]: name === 'a.js' ? `export default ${text}` : text });
  expect(() => loadRules(folder, {})).toThrow(new RegExp(`${name}.*256 levels`));
});

test.each([
  [{ keepQuery: true, query: { page } }, 'page=2&limit=5', 'page=3&limit=5'],
  [{ keepQuery: true, query: { 'p[n]': 3, s: 'b,c' } }, 'p[n]=2&s=a,b&z', 'p[n]=3&s=b,c&z'],
  [{ query: { limit: 5, page } }, 'page=2&other=1&limit=5', 'page=3&limit=5'],
])('the query keeps its order and spelling (case %#)', async (target, sent, next) => {
  const same = { route: '/from/:id', params: { id: 7 }, ...target };
  expect(await outcomes(same, { url: `/from/7?${sent}` })).toEqual([`/from/7?${next}`]);
});

describe.each([
  { framework: 'express', backend: 'redis' },
  { framework: 'fastify' },
  { framework: 'nest' },
])('$framework', (setup) => {
  test('pages are hits up to the last, for a handler that lists the query', async () => {
    const when = compare(step('fromQuery', { key: 'page' }), '<', fromBody('last'));
    const rules = rule('/items', { route: '/items', when, keepQuery: true, query: { page } });
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      app.get('/items', bearer, prefetch.trigger(), prefetch.target(), (req, res) =>
        res.json({ last: 10, query: Object.entries(req.query) }),
      );
    });
    const seen = [];
    for (const n of [8, 9, 10])
      seen.push((await site.trigger(`/items?page=${n}&limit=5`, as('ann'))).outcome);
    expect(seen).toEqual(['miss', 'hit', 'hit']);
    expect(site.reasons('skipped')).toEqual(['condition']);
  });

  test('a chain reads the user and the rows', async () => {
    const id = fromUser('$.id');
    const rules = [
      rule('/home', { route: '/users/:id', params: { id }, follow: 1 }),
      { rules: [{ trigger: { route: '/users/:id' }, targets: [{ ...perOrder, query: { id } }] }] },
    ];
    const site = await startSite(setup, { rules }, (app, prefetch) => {
      const answer = (req, res) => res.json({ orders });
      app.get('/home', bearer, prefetch.trigger(), answer);
      app.get('/users/:id', bearer, prefetch.target(), answer);
      app.get(perOrder.route, bearer, prefetch.target(), answer);
    });
    await site.trigger('/home', as('ann'));
    expect(site.seen('stored')).toHaveLength(3);
    for (const url of ['/users/ann', '/shops/a/orders/1?id=ann', '/shops/b/orders/2?id=ann'])
      expect((await site.get(url, as('ann'))).outcome).toBe('hit');
  });
});

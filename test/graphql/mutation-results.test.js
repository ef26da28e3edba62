import express from 'express';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { gate, startSite } from '../support/site.js';
import { ORDER, startGraphQL } from './support.js';

const TOUCH = { query: 'mutation { touch(id: 7) { __typename id } }' };
const RESULT = { data: { touch: { __typename: 'Order', id: '7' } } };
const part = (result) =>
  `\r\nContent-Type: application/json\r\n\r\n${JSON.stringify(result)}\r\n---`;
const warnings = ({ logs }) => logs.filter(({ fields }) => fields?.code === 'unread-result');

/** `outcomes()` reads two pages, with the tags `Order:7` and `Order:8`, and then a query. */
async function withOrders(site) {
  const outcomes = async () => [
    (await site.trigger('/orders/7')).outcome,
    (await site.trigger('/orders/8')).outcome,
    (await site.trigger('/graphql?query={count}')).outcome,
  ];
  await outcomes();
  return { ...site, outcomes };
}

const ordersOf = (prefetch) =>
  prefetch.cache({ shared: true, tags: (req) => [`Order:${req.params.id}`] });

const start = async (answer) =>
  withOrders(
    await startSite({}, {}, (app, prefetch) => {
      app.get('/orders/:id', ordersOf(prefetch), (req, res) => res.json({}));
      const ours = [prefetch.graphql({ tagEntities: true }), prefetch.cache({ shared: true })];
      app.all('/graphql', express.json(), ...ours, (req, res) =>
        req.query.query === '{count}' ? res.json({ data: { count: 1 } }) : answer(req, res),
      );
    }),
  );

describe('with tagEntities', () => {
  test.each(['multipart/mixed', 'text/event-stream'])('Yoga’s %s is read', async (accept) => {
    const site = await startGraphQL({ graphql: { tagEntities: true } }, 'Yoga', {}, 'cache');
    const read = async (id) =>
      (await site.ask('ann', ORDER.replace('note', '__typename'), { id })).outcome;
    await Promise.all([read('7'), read('8')]);
    const { headers } = await site.post('/graphql', as('bob', { accept }), TOUCH);
    await site.post('/graphql', as('bob', { accept }), { query: 'mutation {' });
    expect(headers['content-type']).toContain(accept);
    expect([await read('7'), await read('8')]).toEqual(['miss', 'hit']);
  });

  test.each([
    ['a batch', [TOUCH, TOUCH], (req, res) => res.json([{ data: {} }, RESULT])],
    [
      'JSON in chunks',
      TOUCH,
      (req, res) => (res.write('['), res.end(`${JSON.stringify(RESULT)}]`)),
    ],
  ])('%s drops what it returns', async (_, body, answer) => {
    const site = await start(answer);
    await site.post('/graphql', {}, body);
    expect([await site.outcomes(), warnings(site)]).toEqual([['miss', 'hit', 'hit'], []]);
  });

  test('a result in another format drops the endpoint’s entries, which is said once', async () => {
    const site = await start((req, res) => res.type('application/cbor').send(Buffer.of(0xa0)));
    for (let round = 0; round < 2; round++) {
      await site.post('/graphql', {}, TOUCH);
      expect(await site.outcomes()).toEqual(['hit', 'hit', 'miss']);
    }
    expect(warnings(site)).toHaveLength(1);
  });

  test('a result that is too large drops the endpoint’s entries', async () => {
    const site = await start((req, res) => res.end(Buffer.alloc(8 * 2 ** 20 + 1, ' ')));
    await site.post('/graphql', {}, TOUCH);
    expect([await site.outcomes(), site.seen('failed').length]).toEqual([
      ['hit', 'hit', 'miss'],
      1,
    ]);
  });

  test('a deferred result drops the endpoint’s entries before its first part, and before its end', async () => {
    const held = gate();
    const site = await start(async (req, res) => {
      res.type('multipart/mixed').write('---');
      res.write(part({ data: { touch: { __typename: 'Order' } }, hasNext: true }));
      await held.pass();
      res.end(part({ incremental: [{ path: ['touch'], data: { id: '7' } }], hasNext: false }));
    });
    const pending = site.post('/graphql', {}, TOUCH);
    await held.reached;
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'miss']);
    held.open();
    await pending;
    expect([await site.outcomes(), warnings(site).length]).toEqual([['hit', 'hit', 'miss'], 1]);
  });

  test('a refusal, or a page for a GET, drops nothing', async () => {
    const site = await start((req, res) =>
      res.status(req.method === 'GET' ? 200 : 401).send('<p>'),
    );
    await site.post('/graphql', {}, TOUCH);
    await site.get('/graphql?query=mutation');
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit']);
  });

  test('a GET that only the server understands drops nothing', async () => {
    const site = await start((req, res) => res.json(RESULT));
    expect((await site.get('/graphql?documentId=abc')).outcome).toBe('bypass');
    expect(await site.outcomes()).toEqual(['hit', 'hit', 'hit']);
  });

  test.each([
    ['key: id __typename note', '__typename id'],
    ['id: owner __typename note', '__typename id'],
    ['id note', '__typename id'],
    ['note', '__typename id'],
    ['__typename id', '__typename key: id'],
    ['__typename id', '__typename id: __typename'],
    ['__typename id', 'id'],
  ])('a query of { %s } is dropped by a mutation that returns { %s }', async (asked, got) => {
    const site = await startGraphQL({ graphql: { tagEntities: true } }, 'Yoga', {}, 'cache');
    const read = async () => (await site.ask('ann', `{ order(id: 7) { ${asked} } }`)).outcome;
    const before = [await read(), await read()];
    await site.ask('bob', `mutation { touch(id: 7) { ${got} } }`);
    expect([...before, await read()]).toEqual(['miss', 'hit', 'miss']);
    const untagged = site.logs.filter(({ fields }) => fields?.code === 'untagged');
    expect(untagged).toHaveLength(/^id$|id: /.test(got) ? 1 : 0);
  });

  test('on Fastify, a result that is written past the reply is read', async () => {
    const { default: Fastify } = await import('fastify');
    const { forefetch } = await import('forefetch/fastify');
    const app = Fastify();
    await app.register(forefetch, { rules: [] });
    let runs = 0;
    app.get('/orders/:id', { preHandler: ordersOf(app.prefetch) }, async () => ++runs);
    app.post(
      '/graphql',
      { preHandler: app.prefetch.graphql({ tagEntities: true }) },
      (_, reply) => {
        reply.hijack().raw.end(JSON.stringify(RESULT));
      },
    );
    const read = async (id) => (await app.inject(`/orders/${id}`)).json();
    const before = [await read(7), await read(8)];
    await app.inject({ method: 'POST', url: '/graphql', body: TOUCH });
    const after = [await read(7), await read(8)];
    await app.close();
    expect([before, after]).toEqual([
      [1, 2],
      [3, 2],
    ]);
  });
});

test('an empty operationName, which graphql-js refuses, gets no other request’s result', async () => {
  const site = await startGraphQL({}, 'Apollo Server', {}, 'cache');
  await site.ask('ann', ORDER, { id: '7' });
  const { json } = await site.ask('ann', ORDER, { id: '7' }, { operationName: '' });
  expect(json.errors).toHaveLength(1);
});

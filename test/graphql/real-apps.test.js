import { ApolloServer } from '@apollo/server';
import { expressMiddleware } from '@as-integrations/express5';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, startSite } from '../support/site.js';
import { ORDER, orderRule, ORDERS, shopSchema, startGraphQL, yogaFor } from './support.js';

const problems = ({ logs }, code) => logs.filter(({ fields }) => fields?.code === code);
const ID = { id: 'of-ann' };

describe('Apollo Server’s no-store', () => {
  const ids = ['secret', 'secret', 'plugin', 'plugin', 'plain', 'plain'];
  const expected = ['secret', 'secret', 'plugin', 'plugin', 'plain'].map((id) => `order ${id}`);
  const plugin = {
    requestDidStart: async () => ({
      async willSendResponse({ request, response }) {
        if (request.variables.id === 'plugin')
          response.http.headers.set('Cache-Control', 'no-store');
      },
    }),
  };
  async function startApollo() {
    const { runs, ...schema } = shopSchema();
    const server = new ApolloServer({ ...schema, plugins: [plugin] });
    await server.start();
    onTestFinished(() => server.stop());
    return { runs, server };
  }

  test('is obeyed if a resolver or a plugin has set it', async () => {
    const { runs, server } = await startApollo();
    const site = await startSite({}, {}, (app, prefetch) => {
      const context = ({ req, res }) => ({ user: req.user, res });
      const handler = expressMiddleware(server, { context });
      app.use('/graphql', express.json(), bearer, prefetch.graphql(), prefetch.cache(), handler);
    });
    for (const id of ids) {
      await site.post('/graphql', as('ann'), { query: ORDER, variables: { id } });
      await site.idle();
    }
    expect(runs).toEqual(expected);
  });

  test('on Fastify too', async () => {
    const { default: Fastify } = await import('fastify');
    const { forefetch } = await import('forefetch/fastify');
    const { fastifyApolloHandler } = await import('@as-integrations/fastify');
    const { runs, server } = await startApollo();
    const app = Fastify();
    onTestFinished(() => app.close());
    await app.register(forefetch, { rules: [] });
    const context = async (_, reply) => ({
      user: { id: 'ann' },
      res: { setHeader: (name, value) => reply.header(name, value) },
    });
    const preHandler = [app.prefetch.graphql(), app.prefetch.cache()];
    app.post('/graphql', { preHandler }, fastifyApolloHandler(server, { context }));
    for (const id of ids) {
      const body = { query: ORDER, variables: { id } };
      await app.inject({ method: 'POST', url: '/graphql', headers: as('ann'), body });
      await app.prefetch.idle();
    }
    expect(runs).toEqual(expected);
  });
});

test('a prefetch names its own operation in x-apollo-operation-name', async () => {
  const rules = orderRule({ document: ORDER });
  const site = await startGraphQL({}, 'Apollo Server', { rules });
  const ask = (name, query, variables) =>
    site.post('/graphql', as('ann', { 'x-apollo-operation-name': name }), { query, variables });
  await ask('Orders', ORDERS);
  await site.idle();
  expect((await ask('Order', ORDER, ID)).outcome).toBe('hit');
});

test('the order of variables does not matter, but the order within one does', async () => {
  const site = await startGraphQL({}, 'Yoga', {}, 'cache');
  const outcomeOf = async (variables) => (await site.ask('ann', ORDER, variables)).outcome;
  await outcomeOf({ ...ID, by: { a: 1, b: 1 } });
  expect(await outcomeOf({ by: { a: 1, b: 1 }, ...ID })).toBe('hit');
  expect(await outcomeOf({ ...ID, by: { b: 1, a: 1 } })).toBe('miss');
});

test.each([
  [64, ['miss', 'hit']],
  [65, ['bypass', 'bypass']],
  [1500, ['bypass', 'bypass']],
])('a document %i deep: %j', async (depth, outcomes) => {
  const site = await startSite({}, {}, (app, prefetch) => {
    app.post('/graphql', express.json(), prefetch.graphql(), prefetch.cache(), (req, res) =>
      res.json({ data: {} }),
    );
  });
  const query = `${'{a'.repeat(depth)}(text: "{{{") ${'b '.repeat(500)}${'}'.repeat(depth)}`;
  for (const outcome of outcomes) {
    expect((await site.post('/graphql', as('ann'), { query })).outcome).toBe(outcome);
    await site.idle();
  }
});

describe('a query that must not run unasked', () => {
  const storeIf = (req) => !req.body.query.startsWith('query Order(');

  test.each([
    ['is not in "operations"', { operations: ['Orders'] }, {}],
    ['is refused by storeIf', {}, { storeIf }],
  ])('is not predicted if it %s', async (_, graphql, target) => {
    const schema = shopSchema();
    const site = await startSite({}, { learn: true }, (app, prefetch) => {
      const ours = [prefetch.graphql(graphql), prefetch.target(target)];
      app.post('/graphql', express.json(), bearer, ...ours, yogaFor(schema));
    });
    for (let at = 0; at < 16; at++) {
      for (const body of [{ query: ORDERS }, { query: ORDER, variables: { id: `of-u${at}` } }]) {
        await site.post('/graphql', as(`u${at}`), body);
        await site.idle();
      }
    }
    expect(schema.runs.filter((run) => run.startsWith('order '))).toHaveLength(16);
    expect(site.seen('skipped')).toEqual([]);
  });

  test.each([
    [['Orders'], ['orders']],
    [['Order'], ['orders', 'order of-ann']],
  ])('with "operations" %j, a rule runs %j', async (operations, runs) => {
    const rules = orderRule({ document: ORDER });
    const site = await startGraphQL({ graphql: { operations } }, 'Yoga', { rules });
    await site.ask('ann', ORDERS);
    expect(site.runs).toEqual(runs);
  });
});

test.each([
  ['rules', { rules: orderRule({ document: ORDER }) }, 1],
  ['learning', { learn: true }, 1],
  ['neither', {}, 0],
])('with %s, batches waste no run and are explained', async (_, options, count) => {
  const site = await startGraphQL({}, 'Apollo Server', options);
  for (const user of ['ann', 'bob']) await site.post('/graphql', as(user), [{ query: ORDERS }]);
  await site.idle();
  expect([site.runs, problems(site, 'batched').length]).toEqual([['orders', 'orders'], count]);
});

import { ApolloDriver } from '@nestjs/apollo';
import { GraphQLModule } from '@nestjs/graphql';
import Fastify from 'fastify';
import forefetch from 'forefetch/fastify';
import { ForefetchModule, ForefetchService } from 'forefetch/nest';
import { describe, expect, onTestFinished, test } from 'vitest';
import { adapterFor, createApp, moduleOf, serve } from '../support/frameworks/nest-app.js';
import { as, clientOf } from '../support/http.js';
import { json } from 'express';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';
import { EDIT, ORDER, orderRule, ORDERS, shopSchema, yogaFor } from './support.js';

const rules = orderRule({ document: ORDER });

/** A prefetched query hits, until its user's mutation. */
async function checkShop({ post }, idle, runs) {
  const ask = async (query, variables) => {
    const response = await post('/graphql', as('ann'), { query, variables });
    await idle();
    return response;
  };
  await ask(ORDERS);
  const order = await ask(ORDER, { id: 'of-ann' });
  expect([order.outcome, order.json.data.order.note]).toEqual(['hit', 'new']);
  await ask(ORDERS);
  await ask(EDIT, { note: 'edited' });
  const after = await ask(ORDER, { id: 'of-ann' });
  expect([after.outcome, after.json.data.order.note]).toEqual(['miss', 'edited']);
  expect(runs.filter((run) => run === 'edit')).toHaveLength(1);
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  const parser = setup.framework === 'express' ? [json()] : [];

  test('GraphQL on a route', async () => {
    const schema = shopSchema();
    const yoga = yogaFor(schema);
    const site = await startSite(setup, { rules }, (app, p) => {
      app.post(
        '/graphql',
        parser,
        bearer,
        p.graphql(),
        p.trigger(),
        p.target(),
        async (req, res) => {
          const headers = { 'content-type': 'application/json' };
          const sent = { method: 'POST', headers, body: JSON.stringify(req.body) };
          res.json(await (await yoga.fetch('http://yoga/graphql', sent, { req })).json());
        },
      );
    });
    await checkShop(site, site.idle, schema.runs);
  });

  test('a POST read', async () => {
    const search = { route: '/search', method: 'POST', keepBody: true, body: { page: 2 } };
    const rules = rule({ method: 'POST', route: '/search' }, search);
    const site = await startSite(setup, { rules }, (app, p) => {
      app.post('/search', parser, bearer, p.readOnly(), p.trigger(), p.target(), (req, res) =>
        res.json(req.body),
      );
    });
    await site.post('/search', as('ann'), { q: 'tea' });
    await site.idle();
    const next = await site.post('/search', as('ann'), { page: 2, q: 'tea' });
    expect([next.outcome, next.json]).toEqual(['hit', { q: 'tea', page: 2 }]);
    expect((await site.post('/search', as('ann'), { page: 2, q: 'jam' })).json.q).toBe('jam');
  });
});

test('Yoga on Fastify, as its manual has it', async () => {
  const schema = shopSchema();
  const yoga = yogaFor(schema);
  const app = Fastify({ forceCloseConnections: true });
  await app.register(forefetch, { rules });
  const { prefetch } = app;
  app.route({
    url: '/graphql',
    method: ['GET', 'POST', 'OPTIONS'],
    preHandler: [bearer, prefetch.graphql(), prefetch.trigger(), prefetch.target()],
    async handler(req, reply) {
      const response = await yoga.handleNodeRequestAndResponse(req, reply, { req, reply });
      response.headers.forEach((value, key) => reply.header(key, value));
      return reply.status(response.status).send(response.body);
    },
  });
  await app.listen({ port: 0, host: '127.0.0.1' });
  onTestFinished(() => app.close());
  await checkShop(clientOf(app.server.address().port), prefetch.idle, schema.runs);
});

test.each([true, false])('Nest’s GraphQLModule (on Express: %s)', async (express) => {
  const { runs, typeDefs, resolvers } = shopSchema();
  const context = (given) => ({ user: (given.req ?? given).user });
  const imports = [
    ForefetchModule.forRoot({ rules }),
    GraphQLModule.forRoot({
      driver: ApolloDriver,
      typeDefs,
      resolvers,
      context,
      playground: false,
    }),
  ];
  const app = await createApp(moduleOf({ imports }), await adapterFor({ express }));
  const prefetch = app.get(ForefetchService);
  const steps = [bearer, prefetch.graphql(), prefetch.trigger(), prefetch.target()];
  const platform = app.getHttpAdapter().getInstance();
  if (express) app.use('/graphql', ...steps);
  else
    platform.addHook('onRoute', (route) => route.url === '/graphql' && (route.preHandler = steps));
  const { server, stop } = await serve(app);
  onTestFinished(stop);
  await checkShop(clientOf(server.address().port), prefetch.idle, runs);
});

import { createHash } from 'node:crypto';
import { ApolloClient, gql, HttpLink, InMemoryCache } from '@apollo/client';
import { PersistedQueryLink } from '@apollo/client/link/persisted-queries';
import { ApolloServer } from '@apollo/server';
import { expressMiddleware } from '@as-integrations/express5';
import { Client, fetchExchange } from '@urql/core';
import { persistedExchange } from '@urql/exchange-persisted';
import express from 'express';
import { createGraphQLError, createSchema, createYoga } from 'graphql-yoga';
import { onTestFinished } from 'vitest';
import { as, outcomeOf } from '../support/http.js';
import { bearer, rule, startSite } from '../support/site.js';

export const ORDERS = 'query Orders { orders { id } }';
export const ORDER = 'query Order($id: ID!) { order(id: $id) { id note } }';
export const EDIT = 'mutation Edit($note: String!) { edit(note: $note) }';

export const sha256 = (text) => createHash('sha256').update(text).digest('hex');

export const orderRule = (target = {}) =>
  rule(
    { method: 'POST', route: '/graphql', operation: 'Orders' },
    {
      route: '/graphql',
      operation: 'Order',
      variables: { id: { strategy: 'fromBody', path: '$.data.orders[0].id' } },
      ...target,
    },
  );

/** `runs` lists the resolvers' runs. */
export function shopSchema() {
  const [runs, notes] = [[], new Map()];
  const typeDefs = `
    type Order { id: ID!, note: String, owner: String }
    type Query { orders: [Order], order(id: ID!): Order }
    type Mutation { edit(note: String!): Boolean, touch(id: ID!): Order }
    type Subscription { tick: Int }`;
  const resolvers = {
    Query: {
      orders: (_, __, { user }) => (runs.push('orders'), [{ id: `of-${user.id}` }]),
      order(_, { id }, { user, res }) {
        if (id === 'secret') res?.setHeader('Cache-Control', 'no-store');
        runs.push(`order ${id}`);
        if (id === 'of-unlucky') throw new Error('the database is busy');
        return { id, note: notes.get(user.id) ?? 'new', owner: user.id };
      },
    },
    Mutation: {
      touch: (_, { id }) => ({ id }),
      edit: (_, { note }, { user }) => (runs.push('edit'), notes.set(user.id, note), true),
    },
  };
  return { runs, typeDefs, resolvers };
}

/** Yoga's own plugin for this cannot be installed beside Apollo Server: their peers conflict. */
function persistedQueries() {
  const known = new Map();
  return {
    onParams({ params, setParams }) {
      const id = params.extensions?.persistedQuery?.sha256Hash;
      if (!id) return;
      if (params.query) known.set(id, params.query);
      else if (known.has(id)) setParams({ ...params, query: known.get(id) });
      else throw createGraphQLError('PersistedQueryNotFound');
    },
  };
}

export const yogaFor = ({ typeDefs, resolvers }) =>
  createYoga({
    schema: createSchema({ typeDefs, resolvers }),
    context: ({ req }) => ({ user: req.user }),
    plugins: [persistedQueries()],
    batching: true,
    logging: false,
  });

export const SERVERS = {
  Yoga: yogaFor,
  async 'Apollo Server'({ typeDefs, resolvers }) {
    const server = new ApolloServer({ typeDefs, resolvers, allowBatchedHttpRequests: true });
    await server.start();
    onTestFinished(() => server.stop());
    return expressMiddleware(server, { context: ({ req }) => ({ user: req.user }) });
  },
};

export async function startGraphQL(setup, server, options, kind = 'target') {
  const schema = shopSchema();
  const handler = await SERVERS[server](schema);
  const site = await startSite(setup, options, (app, prefetch) => {
    const ours = [prefetch.graphql(setup.graphql), prefetch.trigger(), prefetch[kind]()];
    const shapes = { mounted: 'use', route: 'all' };
    app[shapes[setup.shape ?? 'route']]('/graphql', express.json(), bearer, ...ours, handler);
  });
  const ask = async (user, query, variables, more) => {
    const response = await site.post('/graphql', as(user), { query, variables, ...more });
    await site.idle();
    return response;
  };
  return { ...site, runs: schema.runs, ask };
}

function apollo(url, fetch, headers, { get, persisted }) {
  const http = new HttpLink({ uri: url, fetch, headers, useGETForQueries: get });
  const link = persisted ? new PersistedQueryLink({ sha256 }).concat(http) : http;
  const client = new ApolloClient({ link, cache: new InMemoryCache() });
  return (text, variables) =>
    text.startsWith('mutation')
      ? client.mutate({ mutation: gql(text), variables })
      : client.query({ query: gql(text), variables, fetchPolicy: 'network-only' });
}

function urql(url, fetch, headers, { get = false, persisted }) {
  const hashing = persisted ? [persistedExchange({ preferGetForPersistedQueries: get })] : [];
  const exchanges = [...hashing, fetchExchange];
  const client = new Client({
    url,
    fetch,
    exchanges,
    fetchOptions: { headers },
    preferGetMethod: get,
  });
  return (text, variables) =>
    client[text.startsWith('mutation') ? 'mutation' : 'query'](text, variables).toPromise();
}

export const CLIENTS = { 'Apollo Client': apollo, urql };

/** Gives `ask(text, variables)`, which resolves with the data and how its last request was served. */
export function connect(site, client, user, options) {
  let outcome;
  const noting = async (...args) => {
    const response = await fetch(...args);
    outcome = outcomeOf(response.headers.get('cache-status') ?? '');
    return response;
  };
  const headers = as(user, { 'apollo-require-preflight': 'true' });
  const run = CLIENTS[client](`http://127.0.0.1:${site.port}/graphql`, noting, headers, options);
  return async (text, variables) => {
    const { data } = await run(text, variables);
    await site.idle();
    return { data, outcome };
  };
}

import { hash, randomBytes } from 'node:crypto';
import { json } from 'express';
import { createSchema, createYoga } from 'graphql-yoga';
import { describe, expect, test, vi } from 'vitest';
import { parse } from 'yaml';
import { recorder } from '../support/har-recorder.js';
import { as } from '../support/http.js';
import { pathsOf, startOrders } from '../support/order-page.js';
import { bearer, gate, startSite } from '../support/site.js';
import { project } from './project.js';

const EMBEDDED = { backend: 'embedded' };
const PASSWORD = 'open-sesame';
const outcomes = (responses) => responses.map(({ outcome }) => outcome);

/** Records `visit(client, round)` on a site, and gives what `forefetch learn` makes of the HAR. */
async function learnFrom(site, visit, rounds = 10) {
  const client = recorder(site);
  for (let round = 1; round <= rounds; round++) {
    await visit(client, round);
    client.think(70_000 + round * round * 9000);
  }
  const { stdout } = await project({ 'a.har': client.har() }).run('learn', '--json', 'a.har');
  expect(stdout).not.toMatch(/~(POST|QUERY|query|mutation)|\b[snjq]\.\w+["=]/);
  expect(stdout).not.toContain(PASSWORD);
  const result = JSON.parse(stdout);
  return { ...result, stdout, set: parse(result.yaml ?? 'rules: []') };
}

/** A client whose every request waits for the prefetching that it causes. */
function patient(site) {
  const send = async (...request) => {
    const response = await site.send(...request);
    await site.idle();
    return response;
  };
  return {
    send,
    get: (path, headers) => send('GET', path, headers),
    post: (path, headers, body) => send('POST', path, headers, body),
    think: () => undefined,
  };
}

describe.each([
  ['ten users', (round) => `u${round}`],
  ['one user', () => 'u1'],
])('a HAR of %s', (_, nameOf) => {
  test('gives a page four requests deep, after a click and on a direct visit', async () => {
    const shop = await startOrders(EMBEDDED);
    let visitor;
    // The shop has one order for each user, and one user must see many.
    const send = (method, path) => shop.send(method, path, as(visitor));
    const { set } = await learnFrom({ send }, async (client, round) => {
      visitor = `u${round}`;
      const get = (path) => client.get(path, as(nameOf(round)));
      const list = await get('/orders');
      client.think();
      const [order, lines, customer, ...rest] = pathsOf(list.json.orders[0].id);
      await get(order);
      await Promise.all([get(lines), get(customer)]);
      for (const path of rest) await get(path);
    });
    expect(set.rules.map(({ targets: [it] }) => [it.route, it.early, it.follow]).sort()).toEqual([
      ['/customers/:p2', undefined, undefined],
      ['/orders/:p2', undefined, 3],
      ['/orders/:p2/lines', true, 2],
      ['/products/:p2', undefined, 1],
      ['/products/:p2/stock', true, undefined],
    ]);

    const site = await startOrders(EMBEDDED, { rules: set });
    await site.trigger('/orders', as('u777'));
    expect(outcomes(await site.load('u777', 1777))).toEqual(Array(5).fill('hit'));
    await site.idle();
    expect(site.runs.splice(0)).toHaveLength(6);

    const held = gate();
    site.holds.set('/orders/1888', held);
    const loading = site.load('u888', 1888, site.idle);
    await vi.waitFor(() => expect(site.runs).toHaveLength(4), { timeout: 10_000 });
    held.open();
    expect(outcomes(await loading)).toEqual(['miss', 'hit', 'hit', 'hit', 'hit']);
  });

  test.each([
    ['authorization', 'Bearer ', 'body'],
    ['authorization', 'Token ', 'header'],
    ['x-access-token', '', 'body'],
  ])(
    'gives a login whose token comes back as %s: %s, from its %s',
    async (header, scheme, place) => {
      const users = new Map();
      const start = (rules) =>
        startSite(EMBEDDED, { rules }, (app, prefetch) => {
          app.post('/login', json(), prefetch.trigger(), (req, res) => {
            const token = randomBytes(6).toString('hex');
            users.set(scheme + token, req.body.name);
            if (place === 'header') res.set('x-auth-token', token).json({});
            else res.json({ user: { token } });
          });
          app.use((req, res, next) => {
            req.user = { id: users.get(req.headers[header]) };
            return req.user.id ? next() : res.status(401).json({});
          });
          app.get(['/me', '/feed'], prefetch.trigger(), prefetch.target(), (req, res) =>
            res.json({ for: req.user.id }),
          );
        });
      const visit = async (client, name) => {
        const login = await client.post('/login', {}, { name, password: PASSWORD });
        const sent = {
          [header]: scheme + (login.headers['x-auth-token'] ?? login.json.user.token),
        };
        return [await client.get('/me', sent), await client.get('/feed', sent)];
      };
      const { set, stdout, warnings } = await learnFrom(await start([]), (client, round) =>
        visit(client, nameOf(round)),
      );
      for (const token of users.keys()) expect(stdout).not.toContain(token.slice(scheme.length));
      expect(warnings.join().includes('one or two users')).toBe(nameOf(2) === 'u1');

      const responses = await visit(patient(await start(set)), 'newcomer');
      expect(responses.map((it) => [it.outcome, it.json.for])).toEqual(
        Array(2).fill(['hit', 'newcomer']),
      );
    },
  );

  test.each(['POST', 'GET', 'persisted'])('gives GraphQL rules, for queries by %s', async (way) => {
    const { set, yaml } = await learnFrom(await startGraphQL([]), (client, round) =>
      browseGraphQL(client, way, nameOf(round), round),
    );
    const targets = set.rules.flatMap((rule) => rule.targets);
    expect(targets.map(({ operation }) => operation)).not.toContain('Rate');
    expect(targets).toContainEqual({
      route: '/graphql',
      operation: 'Order',
      variables: { id: { strategy: 'fromBody', path: '$.data.orders[0].id' } },
      follow: 1,
    });
    expect(yaml).toContain('needs graphql()');

    const client = patient(await startGraphQL(set));
    // The engine has its documents from the first client.
    await browseGraphQL(client, way, 'first', 70);
    expect(outcomes(await browseGraphQL(client, way, 'second', 80))).toEqual(Array(3).fill('hit'));
  });

  test('gives POST reads, and never a write', async () => {
    const { set, yaml } = await learnFrom(await startSearch({}), (client, round) =>
      search(client, nameOf(round), round),
    );
    const routes = set.rules.flatMap(({ targets }) => targets.map(({ route }) => route));
    expect(new Set(routes)).toEqual(new Set(['/products/search', '/members']));
    expect(yaml).toContain('needs readOnly()');
    const client = patient(await startSearch({ rules: set }));
    expect(outcomes(await search(client, 'newcomer', 90))).toEqual(['hit', 'hit']);
  });
});

test('--from-store gives what live learning found of bodies and operations, as rules', async () => {
  const site = await startSearch({ learn: true }, { backend: 'redis' });
  for (let round = 1; round <= 15; round++) await search(patient(site), `u${round}`, round);
  await site.worker.prefetch.close();
  const { redis, secret, prefix } = site.options;
  const env = { PREFETCH_REDIS_URL: redis, PREFETCH_SECRET: secret, PREFETCH_PREFIX: prefix };
  const { stdout } = await project({}, env).run('learn', '--from-store');
  expect(stdout + JSON.stringify(await site.prefetch.stats())).not.toContain('/~');

  const client = patient(await startSearch({ rules: parse(stdout) }));
  expect(outcomes(await search(client, 'newcomer', 90))).toEqual(['hit', 'hit']);
});

const WRITES = ['/cart', '/mailing-list', '/saved/search', '/filters', '/query'];

function startSearch(options, setup = EMBEDDED) {
  return startSite(setup, options, (app, prefetch) => {
    app.use(json(), bearer, prefetch.trigger());
    app.get('/teams/:id', (req, res) => res.json({ lead: req.params.id * 3 }));
    app.post(['/products/search', '/members'], prefetch.readOnly(), prefetch.target(), (req, res) =>
      res.json({ items: [{}] }),
    );
    app.post(WRITES, (req, res) => res.json({ items: [{}] }));
  });
}

/** Gives the responses that a rule could have prefetched. */
async function search(client, user, round) {
  const post = (path, body) => client.post(path, as(user), body);
  const team = 5000 + round;
  const { json } = await client.get(`/teams/${team}`, as(user));
  const filter = { team, lead: String(json.lead), active: true };
  const members = await post('/members', { filter, limit: 20 });
  for (const path of WRITES) await post(path, path === '/query' ? { action: 'run' } : { team });
  await post('/products/search', { q: `tea no. ${round}`, page: 1 });
  client.think();
  return [members, await post('/products/search', { q: `tea no. ${round}`, page: 2 })];
}

function startGraphQL(rules) {
  const schema = createSchema({
    typeDefs: `
      type Order { id: ID!, customer: ID }
      type Query { orders(year: Int): [Order], order(id: ID!): Order, lines(order: ID!): [Int], customer(id: Int!): Int }
      type Mutation { rate(id: ID!, password: String): Boolean }`,
    resolvers: {
      Query: {
        orders: (_, { year }) => [{ id: year * 11 }],
        order: (_, { id }) => ({ id, customer: id * 7 }),
        lines: () => [1],
        customer: (_, { id }) => id,
      },
    },
  });
  const yoga = createYoga({ schema, logging: false });
  const persisted = new Map();
  const keepDocuments = ({ body }, res, next) => {
    const id = body?.extensions?.persistedQuery.sha256Hash;
    if (id) persisted.set(id, (body.query ??= persisted.get(id)));
    if (id && !body.query) res.json({ errors: [{ message: 'PersistedQueryNotFound' }] });
    else next();
  };
  return startSite(EMBEDDED, { rules }, (app, prefetch) => {
    const marks = [prefetch.graphql(), prefetch.trigger(), prefetch.target()];
    app.all('/graphql', json(), bearer, ...marks, keepDocuments, yoga);
  });
}

/** Gives the responses of the order's page. */
async function browseGraphQL(client, way, user, round) {
  async function ask(query, variables) {
    const post = (body) => client.post('/graphql', as(user), { variables, ...body });
    if (way === 'POST' || query.startsWith('mutation')) return post({ query });
    if (way === 'GET') {
      const [, operationName] = /^query (\w+)/.exec(query);
      const params = new URLSearchParams({
        query,
        operationName,
        variables: JSON.stringify(variables),
      });
      return client.get(`/graphql?${params}`, as(user));
    }
    const extensions = { persistedQuery: { version: 1, sha256Hash: hash('sha256', query) } };
    const response = await post({ extensions });
    return response.json.errors ? post({ extensions, query }) : response;
  }
  const list = await ask('query Orders($year: Int) { orders(year: $year) { id } }', {
    year: 1900 + round,
  });
  const [{ id }] = list.json.data.orders;
  client.think();
  const order = await ask('query Order($id: ID!) { order(id: $id) { id customer } }', { id });
  const lines = await ask('query Lines($order: ID!) { lines(order: $order) }', { order: id });
  const customer = await ask('query Customer($id: Int!) { customer(id: $id) }', {
    id: Number(order.json.data.order.customer),
  });
  client.think();
  await ask('mutation Rate($id: ID!, $p: String) { rate(id: $id, password: $p) }', {
    id,
    p: PASSWORD,
  });
  return [order, lines, customer];
}

import { json } from 'express';
import { expect, test } from 'vitest';
import { pageRules } from '../support/order-page.js';
import { rule, startSite } from '../support/site.js';
import { project } from './project.js';

const fromBody = (path) => ({ strategy: 'fromBody', path });
const fromRequest = (path) => ({ strategy: 'fromRequestBody', path });

function explain(rules, line, files = {}) {
  const texts = Object.entries({ 'rules/all.json': rules, ...files }).map(([name, content]) => [
    name,
    typeof content === 'string' ? content : JSON.stringify(content),
  ]);
  return project(Object.fromEntries(texts)).run('explain', ...line.split(' '));
}
const targetsIn = ({ stdout }) => JSON.parse(stdout).rules.flatMap(({ targets }) => targets);

test('shows the rules that a chain reaches, level by level', async () => {
  const files = { list: { orders: [{ id: 7 }] } };
  const { stdout } = await explain(pageRules(), 'GET /orders --body list', files);
  expect(stdout).toMatch(/GET \/orders\/7\n[^]*Follow 3: the chain goes 3 levels further/);
  expect(stdout).toMatch(/1 +\/orders\/:id\/lines, early +rule "\/orders\/:id"/);
  expect(stdout).toMatch(/1 +\/customers\/:id .*\n +2 +\/products\/:id .*\n +3 +\S+stock, early/);
});

test.each([
  [{ follow: 1, linesFollow: 5 }, [1, 1]],
  [{ follow: 9, linesFollow: 1 }, [1, 1, 2]],
  [{ follow: 0 }, []],
])('a deeper follow shortens a chain, and never lengthens it: %j', async (depths, levels) => {
  const [{ chain }] = targetsIn(await explain(pageRules(depths), 'GET /orders --json'));
  expect(chain.map(({ level }) => level)).toEqual(levels);
});

test('an early target starts whatever the status, and a late one does not', async () => {
  const { code, stdout } = await explain(pageRules(), 'GET /orders/7 --status 500');
  expect(code).toBe(0);
  expect(stdout).toMatch(/lines, early[^]*GET \/orders\/7\/lines\n[^]*not start on status 500/);
});

test('early and late targets share maxTargets as in the engine', async () => {
  const ids = Array.from({ length: 30 }, (_, id) => id);
  const many = (route, more) => ({ route, params: { id: ids }, ...more });
  const rules = rule('/a', many('/late/:id'), many('/early/:id', { early: true }));
  const result = await explain(rules, 'GET /a --json');
  expect(targetsIn(result).map(({ requests }) => requests.length)).toEqual([10, 10]);
});

test('gives the very POST that the engine makes', async () => {
  const page = [fromRequest('$.page'), { strategy: 'increment' }];
  const rules = rule(
    { method: 'POST', route: '/search' },
    { route: '/search', keepBody: true, body: { page } },
  );
  const made = [];
  const site = await startSite({ backend: 'embedded' }, { rules }, (app, prefetch) => {
    const marks = [prefetch.readOnly(), prefetch.trigger(), prefetch.target()];
    app.post('/search', json(), ...marks, ({ method, url, headers, body }, res) => {
      made.push({ method, url, headers, body: JSON.stringify(body) });
      res.json({});
    });
  });
  await site.post('/search', { 'x-csrf-token': 'c1' }, { q: 'tea', page: 1 });
  await site.idle();

  const [sent, prefetched] = made;
  const headers = Object.entries(sent.headers).map(([name, value]) => `--header ${name}:${value}`);
  const line = `POST /search --request-body in ${headers.join(' ')}`;
  const [{ requests }] = targetsIn(await explain(rules, `${line} --json`, { in: sent.body }));
  expect(requests).toEqual([prefetched]);
  expect((await explain(rules, line, { in: sent.body })).stdout).toMatch(
    /POST \/search\n[^]*Body: \{"q":"tea","page":2\}/,
  );
});

const graphqlRules = rule(
  { method: 'POST', route: '/graphql', operation: 'Order' },
  {
    route: '/graphql',
    operation: 'Lines',
    variables: { id: fromRequest('$.variables.id') },
    early: true,
  },
  {
    route: '/graphql',
    operation: 'Customer',
    document: 'query Customer($id: ID!) { customer(id: $id) { id } }',
    variables: { id: fromBody('$.data.order.customer') },
  },
);
const ORDER = 'query Order($id: ID!) { order(id: $id) { customer } }';
const samples = {
  out: { data: { order: { customer: 'c9' } } },
  query: { query: ORDER, variables: { id: '7' } },
  other: { query: 'query Orders { orders { id } }' },
  mutation: { query: 'mutation Order { order }' },
  broken: { query: 'query Order {' },
};

test.each([
  ['POST /graphql --request-body query', 'POST'],
  ['POST /graphql --operation Order --variables {"id":"7"}', 'POST'],
  [`GET /graphql?${new URLSearchParams({ query: ORDER, variables: '{"id":"7"}' })}`, 'GET'],
])('takes a GraphQL query: %s', async (line, method) => {
  const targets = targetsIn(await explain(graphqlRules, `${line} --body out --json`, samples));
  expect(targets.flatMap(({ requests }) => requests)).toMatchObject([
    { method, operation: { name: 'Lines', variables: '{"id":"7"}' } },
    { method, operation: { name: 'Customer', variables: '{"id":"c9"}' } },
  ]);
});

test.each([
  ['--request-body query', 0, /Operation: Lines\n +Variables: \{"id":"7"\}\n.*clients send/],
  ['--request-body other', 1, /operation Orders\.[^]*\/graphql Order, .*the operation differs/],
  ['--request-body mutation', 0, /early target needs a trigger that is a read/],
  ['--request-body broken', 1, /take it for a write/],
  ['--operation Order --variables [1]', 1, /must be a JSON object/],
  ['--variables {}', 2, /needs --operation/],
])('POST /graphql %s exits with %i, and says why', async (line, code, message) => {
  expect(await explain(graphqlRules, `POST /graphql ${line}`, samples)).toMatchObject({
    code,
    output: expect.stringMatching(message),
  });
});

test("with --app, a rule does not fire on another route's URL", async () => {
  const app = `
    import express from 'express';
    import { createPrefetch } from 'forefetch';
    const prefetch = createPrefetch();
    export const app = express();
    prefetch.attach(app);
    app.get(['/b'], prefetch.target(), () => {});
    app.get('/a/feed', prefetch.trigger(), () => {});
    app.get('/a/:id', prefetch.trigger(), () => {});`;
  expect(
    await explain(rule('/a/:id', '/b'), 'GET /a/feed --app app.js', { 'app.js': app }),
  ).toMatchObject({ code: 1, stdout: expect.stringContaining('own route /a/feed') });
});

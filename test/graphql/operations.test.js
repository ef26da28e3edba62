import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, rule } from '../support/site.js';
import { EDIT, ORDER, orderRule, ORDERS, SERVERS, sha256, startGraphQL } from './support.js';

const CASES = BACKENDS.flatMap((backend) =>
  Object.keys(SERVERS).map((server) => [backend, server]),
);
const ID = { id: 'of-ann' };
const hashed = (text) => ({ persistedQuery: { version: 1, sha256Hash: sha256(text) } });

describe.each(CASES)('%s, %s', (backend, server) => {
  const start = (options, kind) => startGraphQL({ backend }, server, options, kind);
  const primed = async () => {
    const site = await start({ rules: orderRule({ document: ORDER }) });
    await site.ask('ann', ORDERS);
    expect(site.runs).toEqual(['orders', 'order of-ann']);
    return site;
  };

  test('a document matches however it is spaced or commented, and a query is no write', async () => {
    const site = await primed();
    await site.ask('ann', '{ __typename }');
    const spaced = '# mine\r\nquery Order( $id:ID! ){\n\torder(id:$id){ id, note # too\n} }';
    expect((await site.ask('ann', spaced, ID)).outcome).toBe('hit');
  });

  test('another selection, other variables or another user misses', async () => {
    const site = await primed();
    const others = [
      await site.ask('ann', ORDER.replace('note', 'owner'), ID),
      await site.ask('ann', ORDER, { id: 'other' }),
      await site.ask('bob', ORDER, ID),
    ];
    expect(others.map(({ outcome }) => outcome)).toEqual(['miss', 'miss', 'miss']);
    expect((await site.ask('ann', ORDER, ID)).outcome).toBe('hit');
  });

  test.each([
    ['a mutation', { query: EDIT, variables: { note: 'x' } }],
    [
      'a mutation picked by name',
      { query: `${ORDERS} ${EDIT}`, operationName: 'Edit', variables: { note: 'x' } },
    ],
    ['an unknown persisted query', { extensions: hashed('{ orders { id } }') }],
    ['a query under the hash of a mutation', { query: ORDERS, extensions: hashed(EDIT) }],
    ['a stored document', { documentId: 'abc' }],
    ['a batch with a mutation', [{ query: ORDERS }, { query: EDIT, variables: { note: 'x' } }]],
    ['a document that does not parse', { query: 'query {' }],
  ])('%s runs live as a write', async (_, body) => {
    const site = await primed();
    expect((await site.post('/graphql', as('ann'), body)).outcome).toBe('bypass');
    expect((await site.ask('ann', ORDER, ID)).outcome).toBe('miss');
  });

  test('an upload runs live as a write', async () => {
    const site = await primed();
    const type = { 'content-type': 'multipart/form-data; boundary=x' };
    await site.post('/graphql', as('ann', type), { query: ORDERS });
    expect((await site.ask('ann', ORDER, ID)).outcome).toBe('miss');
  });

  test('a batch of queries is a read', async () => {
    const site = await primed();
    await site.post('/graphql', as('ann'), [{ query: '{ __typename }' }, { query: ORDERS }]);
    expect((await site.ask('ann', ORDER, ID)).outcome).toBe('hit');
  });

  test('a response with errors is not stored', async () => {
    const site = await start({ rules: orderRule({ document: ORDER }) }, 'cache');
    await site.ask('unlucky', ORDERS);
    for (const runs of [3, 4]) {
      const { json } = await site.ask('unlucky', ORDER, { id: 'of-unlucky' });
      expect([json.errors.length, site.runs.length]).toEqual([1, runs]);
    }
    expect(site.reasons('uncacheable')).toContain('errors');
  });

  test('cache() stores a query, and never a mutation', async () => {
    const site = await start({}, 'cache');
    for (const text of [ORDERS, ORDERS, EDIT, EDIT, ORDERS])
      await site.ask('ann', text, { note: 'x' });
    expect(site.runs).toEqual(['orders', 'edit', 'edit', 'orders']);
  });

  test('a rule cannot make a mutation run', async () => {
    const body = { query: EDIT, 'variables.note': 'x' };
    const trigger = { method: 'POST', route: '/graphql', operation: 'Orders' };
    const site = await start({ rules: rule(trigger, { route: '/graphql', method: 'POST', body }) });
    await site.ask('ann', ORDERS);
    expect([site.runs, site.reasons('skipped')]).toEqual([['orders'], ['not-a-target']]);
  });

  test('one user’s document cannot make another’s response wrong, nor run a mutation', async () => {
    const site = await start({ rules: orderRule() });
    await site.ask('eve', 'query Order($id: ID!) { order(id: $id) { id note: owner } }', ID);
    await site.ask('eve', 'mutation Order { edit(note: "eve") }');
    await site.ask('ann', ORDERS);
    const order = await site.ask('ann', ORDER, ID);
    expect([order.outcome, order.json.data.order.note]).toEqual(['miss', 'new']);
    await site.ask('ann', ORDERS);
    expect((await site.ask('ann', ORDER, ID)).outcome).toBe('hit');
    expect(site.runs.filter((run) => run === 'edit')).toHaveLength(1);
  });

  test('queries form chains, and start early', async () => {
    const named = (name) => ORDER.replace('Order', name);
    const after = (operation, next, more) => ({
      name: operation,
      trigger: { method: 'POST', route: '/graphql', operation },
      targets: [{ route: '/graphql', operation: next, document: named(next), ...more }],
    });
    const rules = [
      after('Orders', 'A', { variables: { id: 'a' }, follow: 1 }),
      after('A', 'B', { keepBody: true, early: true }),
    ];
    const site = await start({ rules: { rules } });
    await site.ask('ann', ORDERS);
    expect((await site.ask('ann', named('A'), { id: 'a' })).outcome).toBe('hit');
    expect((await site.ask('ann', named('B'), { id: 'a' })).outcome).toBe('hit');
    expect(site.runs).toHaveLength(3);
  });
});

test('a no-store that the app has set is obeyed', async () => {
  const site = await startGraphQL({ backend: 'embedded' }, 'Yoga', {}, 'cache');
  for (const id of ['secret', 'secret', 'plain', 'plain']) await site.ask('ann', ORDER, { id });
  expect(site.runs).toEqual(['order secret', 'order secret', 'order plain']);
});

test('debug does not blame a rule for another operation’s miss', async () => {
  const options = { rules: orderRule({ document: ORDER }), debug: true };
  const site = await startGraphQL({ backend: 'embedded' }, 'Yoga', options);
  await site.ask('ann', ORDERS);
  await site.ask('bob', ORDER, ID);
  expect(site.reasons('miss')).toEqual(['no-rule', 'not-triggered']);
});

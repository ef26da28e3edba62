import { describe, expect, test } from 'vitest';
import {
  CLIENTS,
  connect,
  EDIT,
  ORDER,
  orderRule,
  ORDERS,
  SERVERS,
  startGraphQL,
} from './support.js';

const WAYS = [{}, { get: true }, { persisted: true }, { get: true, persisted: true }];
const CASES = Object.keys(SERVERS).flatMap((server) =>
  Object.keys(CLIENTS).flatMap((client) => WAYS.map((way) => [server, client, way])),
);

describe.each([
  { backend: 'embedded', shape: 'mounted' },
  { backend: 'redis', shape: 'route' },
])('$backend, $shape', (setup) => {
  test.each(CASES)('%s with %s, %j', async (server, client, way) => {
    const site = await startGraphQL(setup, server, { rules: orderRule() });
    const [ann, bob] = ['ann', 'bob'].map((user) => connect(site, client, user, way));
    await ann(ORDERS);
    expect(site.runs).toEqual(['orders']);
    expect((await ann(ORDER, { id: 'of-ann' })).outcome).toBe('miss');

    await bob(ORDERS);
    const order = await bob(ORDER, { id: 'of-bob' });
    expect(order).toMatchObject({ outcome: 'hit', data: { order: { id: 'of-bob', note: 'new' } } });
    expect(site.runs.filter((run) => run === 'order of-bob')).toHaveLength(1);

    await bob(ORDERS);
    await bob(EDIT, { note: 'edited' });
    const after = await bob(ORDER, { id: 'of-bob' });
    expect(after).toMatchObject({ outcome: 'miss', data: { order: { note: 'edited' } } });
    expect(site.runs.filter((run) => run === 'edit')).toHaveLength(1);
  });

  test.each([
    ['Yoga', 'urql', { get: true }],
    ['Apollo Server', 'Apollo Client', {}],
  ])('variables are learned: %s with %s', async (server, client, way) => {
    const site = await startGraphQL(setup, server, { learn: true });
    async function visit(user) {
      const ask = connect(site, client, user, way);
      const { data } = await ask(ORDERS);
      const order = await ask(ORDER, { id: data.orders[0].id });
      await ask(EDIT, { note: 'seen' });
      return order;
    }
    for (let at = 0; at < 15; at++) await visit(`user${at}`);
    expect(await visit('newcomer')).toMatchObject({
      outcome: 'hit',
      data: { order: { id: 'of-newcomer' } },
    });
    expect(site.runs.filter((run) => run === 'edit')).toHaveLength(16);
  });
});

import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { loadReleased } from '../support/released.js';
import { ALL_SETUPS, BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';
import { ORDER, EDIT, startGraphQL } from '../graphql/support.js';
import { startCluster } from '../support/topologies.js';
import { MemoryStore } from '../support/memory-store.js';

const tagsFrom = { product: '$.data[*].id' };
const idsUpTo = (count) => Array.from({ length: count }, (_, at) => at + 1);

async function startOwnCluster() {
  const { nodes, stop } = await startCluster({ size: 2 });
  onTestFinished(stop);
  return nodes[0].url;
}

const plainStore = () => Object.assign(new MemoryStore(), { pin: undefined, stampOf: undefined });

async function startProducts(setup, { engine, kind = 'cache', ids = [7, 8], options, tags } = {}) {
  const state = { runs: 0 };
  const site = await startSite(
    setup,
    { rules: rule('/home', '/products'), ...engine },
    (app, p) => {
      app.get('/home', bearer, p.trigger(), (req, res) => res.json({}));
      app.get('/products', bearer, p[kind]({ tagsFrom, ...options }), async (req, res) => {
        const run = ++state.runs;
        await state.before?.(req);
        res.json({ run, data: ids.map((id) => ({ id })) });
        await state.after?.(req);
      });
      const changed = tags ?? ((req) => [`product:${req.params.id}`]);
      app.post('/products/:id', bearer, p.invalidates(changed), (req, res) => res.json({}));
    },
  );
  async function read() {
    const stored = () => site.events.filter(({ handlerMs, type }) => handlerMs && type !== 'hit');
    const before = stored().length;
    const { outcome, json } = await site.get('/products', as('ann'));
    if (outcome === 'miss' && kind === 'cache') await expect.poll(stored).toHaveLength(before + 1);
    return `${outcome} ${json.run}`;
  }
  return { ...site, state, read, edit: (id) => site.post(`/products/${id}`, as('bob')) };
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('another user’s write drops a list that holds its id, and no other', async () => {
    const site = await startProducts(setup);
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
    await site.edit(9);
    expect(await site.read()).toBe('hit 1');
    await site.edit(8);
    expect([await site.read(), await site.read()]).toEqual(['miss 2', 'hit 2']);
  });

  test('a prefetch has its tags too, and is made anew once they are dropped', async () => {
    const site = await startProducts(setup, { kind: 'target' });
    await site.trigger('/home', as('ann'));
    await site.edit(7);
    await site.trigger('/home', as('ann'));
    expect(await site.read()).toBe('hit 2');
    await site.trigger('/home', as('ann'));
    await site.edit(7);
    expect(await site.read()).toBe('miss 4');
  });

  test.each(['before', 'after'])('tag() counts %s the handler has answered', async (when) => {
    const site = await startProducts(setup);
    site.state[when] = (req) => site.prefetch.tag(req, 'price-list');
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
    await site.prefetch.invalidate({ tags: 'price-list' });
    expect(await site.read()).toBe('miss 2');
  });
});

describe.each(BACKENDS)('%s', (backend) => {
  test.each([
    ['at once', () => undefined],
    ['when the token has forgotten it', () => sleep(5500)],
  ])('a tag that was dropped while the handler ran fences it: %s', async (_, wait) => {
    const site = await startProducts({ backend });
    const held = gate();
    site.state.before = held.pass;
    const reading = site.read();
    await held.reached;
    await site.edit(8);
    await wait();
    held.open();
    expect([await reading, await site.read()]).toEqual(['miss 1', 'miss 2']);
    expect(site.reasons('dropped')).toEqual(['invalidated']);
    expect(await site.read()).toBe('hit 2');
  });

  test.each([
    ['other tags do not fence it', false, 1, 'hit 1'],
    ['a flood of other tags does not hide its own', true, 3, 'miss 2'],
  ])('while a handler runs, %s', async (_, own, rounds, expected) => {
    const site = await startProducts({ backend }, { engine: { maxMemory: '1mb' } });
    const held = gate();
    site.state.before = held.pass;
    const reading = site.read();
    await held.reached;
    if (own) await site.edit(8);
    for (let round = 0; round < rounds; round++) {
      const tags = idsUpTo(own ? 10_000 : 10).map((id) => `other:${round}:${id}`);
      await site.prefetch.invalidate({ tags });
    }
    held.open();
    await reading;
    expect(await site.read()).toBe(expected);
  });

  test('a drop of its tag before clear() does not fence a later handler', async () => {
    const site = await startProducts({ backend });
    await site.edit(8);
    await site.prefetch.clear();
    site.state.before = () => site.edit(9);
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
  });

  test('a list of 1,000 ids hits until one of them is dropped', async () => {
    const site = await startProducts({ backend }, { ids: idsUpTo(1000) });
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
    await site.edit(999);
    expect(await site.read()).toBe('miss 2');
  });

  test('past the cap a response is not stored, with a reason', async () => {
    const site = await startProducts({ backend }, { ids: idsUpTo(5001) });
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'miss 2']);
    expect(site.reasons('uncacheable')).toEqual(['tags', 'tags']);
  });

  test('a tag that comes after the entry is stored removes it', async () => {
    const site = await startProducts({ backend });
    let request;
    site.state.after = (req) => (request = req);
    await site.read();
    site.prefetch.tag(request, 'too-late');
    await expect.poll(site.read).toBe('miss 2');
  });

  test('an entry whose tag was dropped does not stand in for a failure', async () => {
    const options = { lifetime: '1ms', staleIfError: '1m' };
    const site = await startProducts({ backend }, { options });
    await site.read();
    await site.edit(7);
    site.state.before = () => Promise.reject(new Error('down'));
    expect((await site.get('/products', as('ann'))).status).toBe(500);
  });

  test('a function that fails drops everything, and says so', async () => {
    const site = await startProducts({ backend }, { tags: (req) => req.missing.id });
    await site.read();
    expect((await site.edit(1)).status).toBe(200);
    expect([await site.read(), site.seen('failed').length]).toEqual(['miss 2', 1]);
  });

  test.each(['Yoga', 'Apollo Server'])('%s: a mutation drops what it returns', async (server) => {
    const site = await startGraphQL(
      { backend, graphql: { tagEntities: true } },
      server,
      {},
      'cache',
    );
    const read = () => site.ask('ann', ORDER.replace('note', '__typename'), { id: '7' });
    const touch = (id) => site.ask('bob', `mutation { touch(id: ${id}) { __typename id } }`);
    await read();
    await touch(8);
    await site.ask('bob', EDIT, { note: 'x' });
    expect((await read()).outcome).toBe('hit');
    await touch(7);
    expect((await read()).outcome).toBe('miss');
  });
});

test('the released commit leaves an entry with late tags alone, and its invalidations reach it', async () => {
  const { createPrefetch: create } = await loadReleased();
  const site = await startSite({ backend: 'redis', worker: false }, {}, (app, prefetch) => {
    app.get('/page', bearer, prefetch.cache(), (req, res) => {
      prefetch.tag?.(req, 'late');
      res.json({});
    });
  });
  const released = await site.another({ create });
  const outcomeAt = async (one) => (await one.trigger('/page', as('ann'))).outcome;
  const outcomes = [await outcomeAt(site), await outcomeAt(released), await outcomeAt(site)];
  await released.prefetch.invalidate({ tags: 'late' });
  expect([...outcomes, await outcomeAt(site)]).toEqual(['miss', 'miss', 'hit', 'miss']);
});

test.each([
  [(p) => p.target({ tagsFrom: { a: '$[?(@.x.includes(1))]' } }), /tagsFrom.*filter/s],
  [(p) => p.invalidates(), /invalidates\(\).*tags/s],
  [(p) => p.graphql({ tagEntity: true }), /Did you mean "tagEntities"/],
  [(p) => p.tag('price-list'), /takes the request/],
])('%s is refused', async (act, message) => {
  const { prefetch } = await startSite({ backend: 'embedded' }, {}, () => undefined);
  expect(() => act(prefetch)).toThrow(message);
});

describe.each([
  ['a Cluster', async () => ({ redis: await startOwnCluster() })],
  ['a store that lacks pin()', () => ({ redis: undefined, store: plainStore() })],
])('on %s', (_, optionsOf) => {
  test('late tags drop an entry, and fence a handler', async () => {
    const engine = await optionsOf();
    const setup = { backend: 'redis', worker: false };
    const site = await startProducts(setup, { engine, ids: idsUpTo(200) });
    expect([await site.read(), await site.read()]).toEqual(['miss 1', 'hit 1']);
    await site.edit(150);
    site.state.before = () => site.edit(3);
    expect(await site.read()).toBe('miss 2');
    site.state.before = undefined;
    expect([await site.read(), await site.read()]).toEqual(['miss 3', 'hit 3']);
  });
});

import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { usualMiddleware } from '../support/middleware.js';
import { ALL_SETUPS, BACKENDS, gate, rule } from '../support/site.js';
import { after, CHAIN, delivered, order, parcelsIn, startDelivering } from './support.js';

const urlsOf = (parcels) => parcels.map(({ url }) => url).toSorted();
const hold = (site, path) => site.holds.set(path, gate()).get(path);

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a chain is streamed as it becomes ready, behind the usual middleware', async () => {
    const site = await startDelivering(setup, { rules: CHAIN, top: usualMiddleware() });
    const ann = as('ann', { 'accept-encoding': 'gzip' });
    const last = hold(site, '/d');
    const [stream] = await Promise.all([order(site, ann, after('/a')), site.get('/a', ann)]);
    await stream.has({ url: '/c' });
    await stream.has({ coming: '/d' });
    expect(urlsOf(parcelsIn(stream.events))).toEqual(['/b', '/c']);

    last.open();
    const events = await stream.ended;
    expect(events.at(-1)).toEqual({ end: 'done' });
    const parcel = events.find(({ url }) => url === '/d');
    expect(parcel).toMatchObject({ status: 200, body: '{"path":"/d","user":"ann"}' });
    expect(parcel.headers).toContainEqual(['x-own', 'yes']);
    expect(site.runs).toEqual(['/a', '/b', '/c', '/d']);
  });

  test('a delivery leaves the entry, and is no hit until the page uses it', async () => {
    const site = await startDelivering(setup);
    expect(urlsOf(await delivered(site, as('ann'), { urls: ['/b', '/c'] }))).toEqual(['/b', '/c']);
    expect(site.seen('hit')).toEqual([]);
    expect((await site.get('/b', as('ann'))).outcome).toBe('hit');

    await delivered(site, as('ann'), { used: ['/c'] });
    await site.idle();
    expect(site.seen('hit').map(({ path }) => path)).toEqual(['/b', '/c']);
    const stats = () => site.prefetch.stats();
    await expect.poll(stats).toMatchObject({ delivery: { sent: 2, used: 1 }, totals: { used: 2 } });
    expect(site.runs.toSorted()).toEqual(['/b', '/c']);
  });

  test('a use sets off its own predictions, which are streamed', async () => {
    const site = await startDelivering(setup, { rules: rule('/b', '/c') });
    await delivered(site, as('ann'), { urls: ['/b'] });
    expect(urlsOf(await delivered(site, as('ann'), { used: ['/b'] }))).toEqual(['/c']);
  });

  test('a claimed use of what is not stored runs no handler and predicts nothing', async () => {
    const site = await startDelivering(setup, { rules: rule('/b', '/c') });
    expect(await (await order(site, as('ann'), { used: ['/b'] })).ended).toEqual([{ end: 'idle' }]);
    expect([site.runs, site.seen('hit'), site.seen('queued')]).toEqual([[], [], []]);
  });

  test('a body that middleware compresses arrives as it was', async () => {
    const text = 'é'.repeat(5000);
    const site = await startDelivering(setup, {
      top: usualMiddleware(),
      more: (app, prefetch) =>
        app.get('/long', prefetch.target(), (req, res) => res.json({ text })),
    });
    const chrome = as('ann', { 'accept-encoding': 'gzip, deflate, br, zstd' });
    const [parcel] = await delivered(site, chrome, { urls: ['/long'] });
    expect(JSON.parse(parcel.body)).toEqual({ text });
  });
});

describe.each(BACKENDS)('%s', (backend) => {
  const setup = { backend };

  test('one process streams what a request to another has set off', async () => {
    const site = await startDelivering(setup, { rules: CHAIN });
    const other = await site.another();
    const stream = await order(other, as('ann'), after('/a'));
    await site.get('/a', as('ann'));
    expect(urlsOf(parcelsIn(await stream.ended))).toEqual(['/b', '/c', '/d']);
  });

  test('uses teach the learner, and what it predicts is streamed', async () => {
    const site = await startDelivering(setup, { learn: true });
    const visit = async (user) => {
      await delivered(site, as(user), { urls: ['/a', '/b'] });
      await delivered(site, as(user), { used: ['/a', '/b'] });
    };
    for (let n = 0; n < 8; n++) await visit(`u${n}`);
    await site.idle();
    const stream = await order(site, as('ann'), after('/a'));
    await site.get('/a', as('ann'));
    expect(urlsOf(parcelsIn(await stream.ended))).toEqual(['/b']);
  });
});

test('what a write predicts is streamed after its response', async () => {
  const site = await startDelivering(
    {},
    {
      rules: rule({ route: '/save', method: 'POST' }, '/b'),
      more: (app) => app.post('/save', (req, res) => res.json({})),
    },
  );
  await site.post('/save', as('ann'), {});
  expect(urlsOf(await delivered(site, as('ann'), after('/save', 'POST')))).toEqual(['/b']);
});

test('what the page has is not sent again', async () => {
  const site = await startDelivering({}, { rules: CHAIN });
  const stream = await order(site, as('ann'), { ...after('/a'), have: ['/c'] });
  await site.get('/a', as('ann'));
  expect(urlsOf(parcelsIn(await stream.ended))).toEqual(['/b', '/d']);
});

test('a stream ends at once where nothing can be predicted', async () => {
  const site = await startDelivering({}, { rules: CHAIN });
  expect(await (await order(site, as('ann'), after('/d'))).ended).toEqual([{ end: 'done' }]);
});

test('a prefetch that cannot be stored is called off', async () => {
  const held = gate();
  const site = await startDelivering(
    {},
    {
      more: (app, prefetch) =>
        app.get(
          '/bad',
          prefetch.target(),
          async (req, res) => (await held.pass(), res.sendStatus(404)),
        ),
    },
  );
  const stream = await order(site, as('ann'), { urls: ['/bad'] });
  await stream.has({ coming: '/bad' });
  held.open();
  expect(await stream.ended).toEqual([{ coming: '/bad' }, { gone: '/bad' }, { end: 'done' }]);
});

test.each([
  ['without deliver', { signal: { deliver: false } }, {}],
  ['in shadow mode', { mode: 'shadow' }, {}],
  ['with Save-Data', {}, { 'save-data': 'on' }],
])('%s, an order is a plain hint', async (name, options, headers) => {
  const site = await startDelivering({}, options);
  expect((await order(site, as('ann', headers), { urls: ['/b'] })).status).toBe(202);
  await site.idle();
  expect(site.runs).toEqual(['/b']);
});

test('a client has four streams at most, and one that it leaves is free again', async () => {
  const site = await startDelivering({});
  hold(site, '/b');
  const streams = [];
  const open = (user, n) => order(site, as(user), { urls: [`/b?${n}`] });
  for (let n = 0; n < 5; n++) streams.push(await open('ann', n));
  expect(streams.map(({ status }) => status)).toEqual([200, 200, 200, 200, 202]);
  expect((await order(site, as('bob'))).status).toBe(200);
  streams[0].leave();
  await expect.poll(async () => (await order(site, as('ann'))).status, { interval: 120 }).toBe(200);
});

test('bytes are capped for a response and for a stream', async () => {
  const site = await startDelivering(
    {},
    {
      more: (app, prefetch) =>
        app.get('/kb/:size', prefetch.target(), (req, res) =>
          res.json('x'.repeat(1024 * req.params.size)),
        ),
    },
  );
  expect(await delivered(site, as('ann'), { urls: ['/kb/300'] })).toEqual([]);
  expect((await site.get('/kb/300', as('ann'))).outcome).toBe('hit');
  const urls = [240, 241, 242, 243, 244, 245].map((size) => `/kb/${size}`);
  expect(await delivered(site, as('ann'), { urls })).toHaveLength(4);
});

test('a wrong order is refused, with its place', async () => {
  const site = await startDelivering({});
  const { status, json } = await site.post('/hints', as('ann'), {
    urls: [],
    deliver: { used: [7] },
  });
  expect([status, json.error]).toEqual([400, expect.stringContaining('"deliver.used.0" is wrong')]);
});

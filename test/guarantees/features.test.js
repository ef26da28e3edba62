// What an adapter has to carry besides targets. Each feature has its own folder, for the details.
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, bearer, startSite } from '../support/site.js';

const ann = as('ann');
const OWN = { 'sec-fetch-site': 'same-origin' };

describe.each(ALL_SETUPS)('$name', (setup) => {
  const start = (options) =>
    startSite(setup, options, (app, p) => {
      const show = (req, res) => res.json({ user: req.user?.id, id: req.params.id });
      app.use(bearer);
      app.post('/hints', p.signal());
      app.all('/ops', p.dashboard({ authorize: (req) => req.user?.id === 'ann' }));
      app.get('/orders/:id', show);
      app.get('/items/:id', p.target(), show);
      app.get('/cached', p.cache({ lifetime: '1m', tags: ['tea & café'] }), show);
    });

  test('a hint prefetches targets as the caller, and is no write', async () => {
    const site = await start();
    await site.trigger('/cached', ann);
    const { status } = await site.post('/hints', ann, { urls: ['/items/1', '/orders/1'] });
    await site.idle();
    expect([status, site.reasons('skipped')]).toEqual([202, ['not-a-target']]);
    expect((await site.get('/items/1', as('bob'))).outcome).toBe('miss');
    expect(await site.get('/items/1', ann)).toMatchObject({
      outcome: 'hit',
      json: { user: 'ann' },
    });
    expect((await site.get('/cached', ann)).outcome).toBe('hit');
  });

  test('a faulty hint is refused with its reason', async () => {
    const site = await start();
    const { status, json } = await site.post('/hints', ann, { urls: 'none' });
    expect([status, json.error]).toEqual([400, expect.stringContaining('urls')]);
  });

  test('the dashboard sends its page and assets to those who may see them', async () => {
    const site = await start();
    for (const [query, type] of [
      ['', 'text/html'],
      ['?asset=page.css', 'text/css'],
      ['?asset=page.js', 'javascript'],
      ['?format=json', 'application/json'],
    ]) {
      expect(await site.get(`/ops${query}`, ann)).toMatchObject({
        status: 200,
        headers: { 'content-type': expect.stringContaining(type), 'cache-control': 'no-store' },
      });
      expect((await site.get(`/ops${query}`, as('bob'))).status).toBe(403);
    }
  });

  test('the dashboard’s form clears what it names, and nothing else', async () => {
    const site = await start();
    const submit = async (fields, headers = OWN) => {
      const init = {
        method: 'POST',
        headers: as('ann', headers),
        body: new URLSearchParams(fields),
      };
      const { status } = await fetch(`http://127.0.0.1:${site.port}/ops`, init);
      return [status, (await site.trigger('/cached', ann)).outcome];
    };
    await site.trigger('/cached', ann);
    expect(await submit({ tag: 'other' })).toEqual([200, 'hit']);
    expect(await submit({ tag: 'tea & café' }, {})).toEqual([403, 'hit']);
    expect(await submit({ tag: 'tea & café' })).toEqual([200, 'miss']);
    expect(await submit({ route: '/cached' })).toEqual([200, 'miss']);
  });

  test('what is learned from some users’ responses is prefetched for another', async () => {
    const site = await startSite(setup, { learn: true }, (app, p) => {
      app.use(bearer);
      app.get('/me', p.trigger(), (req, res) =>
        res.json({ order: { id: 7000 + 37 * req.user.id } }),
      );
      app.get('/orders/:id', p.target(), (req, res) => res.json({ id: req.params.id }));
    });
    let users = 0;
    const journey = async () => {
      const headers = as(++users);
      const { json } = await site.trigger('/me', headers);
      return (await site.trigger(`/orders/${json.order.id}`, headers)).outcome;
    };
    await expect.poll(journey).toBe('hit');
    expect(site.seen('hit')).toMatchObject([{ rule: '(learned) GET /me', route: '/orders/:id' }]);
  });
});

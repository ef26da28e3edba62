import { randomUUID } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, rule, SETUPS, startSite } from '../support/site.js';
import { catchAll, crowd, people, walk } from './support.js';

describe.each(SETUPS)('$name', (setup) => {
  test('rules carry over to ids never seen', { timeout: 240_000 }, async () => {
    const site = await startSite(setup, { learn: true }, (app, prefetch) => {
      app.use(bearer, prefetch.target());
      app.get('/orders/:id', (req, res) => res.json({ id: req.params.id, user: req.user.id }));
      app.get('/orders/:id/lines', (req, res) =>
        res.json({ user: req.user.id, invoice: { id: randomUUID() } }),
      );
      app.get('/invoices/:id', (req, res) => res.json({ user: req.user.id }));
    });
    let hits = 0;
    async function journey(user) {
      const get = async (url) => {
        const { outcome, json } = await site.trigger(url, as(user));
        expect(json.user).toBe(user);
        if (outcome === 'hit') hits += 1;
        return json;
      };
      const order = `/orders/${1000 + 37 * Number(user.slice(2))}`;
      await get(order);
      await get(`${order}/lines?page=1`);
      const { invoice } = await get(`${order}/lines?page=2`);
      await get(`/invoices/${invoice.id}`);
    }
    const users = people('u', 300);
    while (users.length > 0) await Promise.all(users.splice(0, 15).map(journey));

    expect(hits / 1200).toBeGreaterThanOrEqual(0.6);
    expect(new Set(site.seen('stored').map((event) => event.rule))).toEqual(
      new Set(['(learned) GET /orders/:id', '(learned) GET /orders/:id/lines']),
    );
    expect(site.seen('failed')).toEqual([]);
  });
});

describe.each(BACKENDS)('%s', (backend) => {
  const setup = { backend };

  test('learns transitions behind one catch-all, and predicts only targets', async () => {
    const site = await catchAll(setup);
    await crowd(site, people('u', 8), ['/home', '/plain', '/missing', '/logo.png', '/news']);
    expect(await walk(site, 'ann', ['/home', '/news'])).toEqual(['miss', 'hit']);
    expect(site.ranFor('ann')).toEqual(['/news']);
    expect(site.reasons('skipped')).not.toContain('not-a-target');
  });

  test('is off unless asked for', async () => {
    const site = await catchAll(setup, { learn: undefined });
    await crowd(site, people('u', 8), ['/home', '/news']);
    expect(await walk(site, 'ann', ['/home', '/news'])).toEqual(['miss', 'miss']);
    expect(site.seen('queued')).toEqual([]);
  });

  test('one user can neither spread a URL nor outvote the others', async () => {
    const site = await catchAll(setup);
    await crowd(site, people('u', 6), ['/home', '/news']);
    await crowd(site, people('v', 3), ['/terms']);
    for (let n = 0; n < 12; n++) await walk(site, 'eve', ['/home', '/private/eve', '/terms']);
    await walk(site, 'ann', ['/home']);
    expect(site.ranFor('ann')).toEqual(['/news']);
  });

  test("a user's own habit is predicted for them alone", async () => {
    const site = await catchAll(setup);
    for (let n = 0; n < 3; n++) await walk(site, 'eve', ['/home', '/private/eve']);
    expect(await walk(site, 'eve', ['/home', '/private/eve'])).toEqual([expect.any(String), 'hit']);
    await walk(site, 'ann', ['/home']);
    expect(site.ranFor('ann')).not.toContain('/private/eve');
  });

  const anonymous = (req, res, next) => next();
  test.each([
    ['tokens alone are many users', { auth: anonymous }, {}, ['/news']],
    ['tokens of one user are one', { identify: (req) => req.user.id[0] }, {}, []],
    [
      'tokens from one address are one',
      { auth: anonymous },
      { 'x-forwarded-for': '203.0.113.9' },
      [],
    ],
  ])('%s', async (_name, options, headers, expected) => {
    const site = await catchAll(setup, options);
    for (const token of people('e', 5)) await walk(site, token, ['/home', '/news'], headers);
    await walk(site, 'ann', ['/home']);
    expect(site.ranFor('ann')).toEqual(expected);
  });

  test('never learns a URL with a credential in it', async () => {
    const site = await catchAll(setup);
    await crowd(site, people('u', 6), ['/home', '/file?access_token=abc', '/list?author=kim']);
    await walk(site, 'ann', ['/home']);
    expect(site.ranFor('ann')).toEqual(['/list?author=kim']);
  });

  test('rules fire beside learning, with their whole allowance', async () => {
    const rules = rule('/home', { url: { strategy: 'fromBody', path: '$.next' } });
    const site = await startSite(setup, { learn: true, userRate: 1, rules }, (app, prefetch) => {
      app.get('/home', prefetch.trigger(), (req, res) => res.json({ next: '/news' }));
      app.get('/:page', prefetch.target(), (req, res) => res.json({}));
    });
    const outcomes = await walk(site, 'ann', ['/a', '/b', '/c', '/d', '/e', '/home', '/news']);
    expect(outcomes.at(-1)).toBe('hit');
    expect(site.seen('dropped').filter((event) => event.rule !== '(learned)')).toEqual([]);
  });
});

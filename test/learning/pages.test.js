import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { json } from 'express';
import { describe, expect, test, vi } from 'vitest';
import { as } from '../support/http.js';
import { pathsOf, startOrders } from '../support/order-page.js';
import { BACKENDS, bearer, gate, startSite } from '../support/site.js';

const visitors = (count, visit) =>
  Promise.all(Array.from({ length: count }, (_, at) => visit(`u${at + 1}`)));
const outcomes = (responses) => responses.map(({ outcome }) => outcome);
/** Each visitor asks for one of the paths of an order of their own. */
const together = (site, count, place) =>
  visitors(count, (user) => site.get(pathsOf(user.slice(1))[place], as(user)));
const THINK_MS = 700;

describe.each(BACKENDS)('%s', (backend) => {
  async function trained() {
    const site = await startOrders({ backend }, { learn: true });
    for (let round = 0; round < 10; round++) {
      await visitors(5, async (name) => {
        const user = `${name}${round}`;
        const { json } = await site.get('/orders', as(user));
        await sleep(round < 2 ? THINK_MS : 0);
        await site.load(user, json.orders[0].id);
      });
      await site.idle();
    }
    site.runs.length = 0;
    return site;
  }

  test('after 50 visitors, a whole page is fetched before the click, for new ids', async () => {
    const site = await trained();
    await site.trigger('/orders', as('u777'));
    expect(outcomes(await site.load('u777', 1777))).toEqual(Array(5).fill('hit'));
    await site.idle();
    expect(site.runs.toSorted()).toEqual(['/orders', ...pathsOf(1777)].toSorted());
  });

  test('on a direct visit, the page starts beside its first handler', async () => {
    const site = await trained();
    // Web processes ask about once a second which requests have an early start.
    await sleep(1500);
    const [order, lines, , product, stock] = pathsOf(1888);
    const held = site.holds.set(order, gate()).get(order);
    const loading = site.load('u888', 1888, site.idle);
    await vi.waitFor(() => expect(site.runs).toHaveLength(4), { timeout: 10_000 });
    expect(site.runs.toSorted()).toEqual([order, lines, product, stock].toSorted());
    held.open();
    expect(outcomes(await loading)).toEqual(['miss', 'hit', 'hit', 'hit', 'hit']);
    expect(site.runs).toHaveLength(5);
  });

  test('visitors who all come at once teach the early start to the very next one', async () => {
    const site = await startOrders({ backend }, { learn: true });
    await together(site, 6, 0);
    await together(site, 6, 1);
    await site.idle();

    // An order's request teaches nothing while it is held, so only the burst can have done so.
    let order = 100;
    async function startsEarly() {
      const [path, lines] = pathsOf(++order);
      const held = site.holds.set(path, gate()).get(path);
      site.get(path, as(`u${order}`)).catch(() => undefined);
      await held.reached;
      await site.idle();
      return site.runs.includes(lines);
    }
    await expect.poll(startsEarly, { interval: 300 }).toBe(true);
  });

  test.each([
    [6, true],
    [0, false],
  ])(
    'slow clients count towards a page that %i quick ones have shown: %s',
    async (quick, follows) => {
      const site = await startOrders({ backend }, { learn: true });
      for (let at = 1; at <= quick; at++) await site.load(`u${500 + at}`, 500 + at);
      await site.idle();
      for (const level of [0, 1, 3]) {
        await together(site, 20, level);
        await sleep(THINK_MS);
      }
      await site.idle();
      await site.trigger(pathsOf(777)[0], as('u777'));
      expect(site.runs.includes(pathsOf(777)[3])).toBe(follows);
    },
  );

  test('it learns the body of a POST read', async () => {
    const site = await startSite({ backend }, { learn: true }, (app, prefetch) => {
      app.use(json(), bearer);
      app.get('/me', (req, res) => res.json({ team: `team-${req.user.id}` }));
      app.post('/members', prefetch.readOnly(), prefetch.target(), (req, res) =>
        res.json(req.body),
      );
    });
    const visit = async (user) => {
      const { json } = await site.trigger('/me', as(user));
      return site.post('/members', as(user), { filter: { team: json.team }, size: 20 });
    };
    for (let at = 0; at < 20; at++) await visit(`u${at}`);
    const members = await visit('newcomer');
    expect([members.outcome, members.json.filter.team]).toEqual(['hit', 'team-newcomer']);
  });

  test.each([
    ['authorization', 'Bearer '],
    ['authorization', 'Token '],
    ['x-access-token', ''],
  ])('it follows a login whose token comes back as %s: %s', async (header, scheme) => {
    const users = new Map();
    const site = await startSite({ backend }, { learn: true }, (app, prefetch) => {
      app.post('/login', json(), (req, res) => {
        const token = randomBytes(24).toString('hex');
        users.set(scheme + token, req.body.name);
        res.json({ user: { name: req.body.name, token } });
      });
      app.use((req, res, next) => {
        req.user = { id: users.get(req.headers[header]) };
        return req.user.id ? next() : res.status(401).json({});
      });
      app.get('/feed', prefetch.target(), (req, res) => res.json({ for: req.user.id }));
    });
    const visit = async (name) => {
      const { json } = await site.post('/login', {}, { name, password: 'pass-word-1' });
      await site.idle();
      return site.trigger('/feed', { [header]: scheme + json.user.token });
    };
    for (let at = 0; at < 12; at++) await visit(`u${at}`);
    const feed = await visit('newcomer');
    expect([feed.outcome, feed.json.for]).toEqual(['hit', 'newcomer']);
  });
});

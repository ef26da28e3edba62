import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { createClient } from '../../../examples/shop/client.js';
import { playJourney } from '../../../examples/shop/journey.js';
import { ACCOUNTS } from '../../../examples/shop/seed.js';
import { createShop } from '../../../examples/shop/shop.js';
import { BACKENDS, hasWorkers, optionsFor } from '../../support/site.js';

async function openShops(backend, database) {
  const prefetch = optionsFor(backend);
  const web = createShop({ database, delay: 0, prefetch });
  if (!hasWorkers(backend)) return { web, worker: web };
  const worker = createShop({ database, delay: 0, prefetch });
  await worker.prefetch.startWorker();
  return { web, worker };
}

describe.each(BACKENDS)('the shop on the %s back end', (backend) => {
  let folder, web, worker, origin;

  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), 'forefetch-shop-'));
    ({ web, worker } = await openShops(backend, join(folder, 'shop.sqlite')));
    await web.prefetch.ready();
    origin = await web.listen();
  });

  beforeEach(() => web.prefetch.clear());

  afterAll(async () => {
    for (const shop of new Set([web, worker])) await shop?.close();
    rmSync(folder, { recursive: true });
  });

  /** Sends a request, waits for its prefetches, and adds how many handlers they ran. */
  async function settle(client, method, url, payload) {
    const before = worker.runs.prefetched;
    const response = await client.send(method, url, payload);
    await web.prefetch.idle();
    return { ...response, prefetches: worker.runs.prefetched - before };
  }

  const open = (client, url) => settle(client, 'GET', url);

  async function logIn(username, route = '/api/login') {
    const client = createClient(origin);
    expect((await settle(client, 'POST', route, ACCOUNTS[username])).status).toBe(200);
    return client;
  }

  /** Expects one hit that runs no handler, equal to the live response that follows it. */
  async function hit(client, url) {
    const liveRuns = web.runs.live;
    const first = await open(client, url);
    expect(first, url).toMatchObject({ status: 200, outcome: 'hit' });
    expect(web.runs.live).toBe(liveRuns);
    const live = await open(client, url);
    expect(live, url).toMatchObject({ outcome: 'miss', body: first.body, next: first.next });
    return first;
  }

  test('the next page keeps the filters, up to the last page', async () => {
    const client = await logIn('shopper');
    const url = '/api/products?category=garden&sort=price';
    const first = await open(client, url);

    const { body } = await hit(client, `${url}&page=2`);
    expect(body.meta.page).toBe(2);
    expect(body.data.map((product) => product.category)).toEqual(Array(20).fill('garden'));
    expect(body.data[0].priceCents).toBeGreaterThanOrEqual(first.body.data.at(-1).priceCents);
    await hit(client, `${url}&page=3`);
    expect((await open(client, '/api/products?page=2')).outcome).toBe('miss');

    expect((await open(client, `${url}&page=10`)).body.meta.hasNext).toBe(false);
    expect((await open(client, `${url}&page=11`)).outcome).toBe('miss');
  });

  test('the first product of a listing, and not the second', async () => {
    const client = await logIn('shopper');
    const { data: products } = (await open(client, '/api/products?sort=rating')).body;

    const { body } = await hit(client, `/api/products/${products[0].id}`);
    expect(body.data).toMatchObject(products[0]);
    expect((await open(client, `/api/products/${products[1].id}`)).outcome).toBe('miss');
  });

  test('the large listing behind the categories', async () => {
    const client = await logIn('shopper');
    await open(client, '/api/categories');

    const { body, bytes } = await hit(client, '/api/catalog');
    expect(body.data).toHaveLength(800);
    expect(bytes).toBeGreaterThan(300_000);
  });

  test.each([
    ['token', '/api/login'],
    ['cookie', '/api/session'],
  ])('each user’s own profile and dashboard after a %s login', async (_, route) => {
    const clients = {
      shopper: await logIn('shopper', route),
      student: await logIn('student', route),
    };

    expect((await createClient(origin).get('/api/profile')).status).toBe(401);
    for (const [username, client] of Object.entries(clients)) {
      expect((await hit(client, '/api/profile')).body.data).toMatchObject({ username });
      expect((await hit(client, '/api/dashboard')).body.data).toMatchObject({
        username,
        orders: 25,
      });
    }
  });

  test('nothing after a refused login', async () => {
    const account = { username: 'shopper', password: 'wrong' };
    const refused = await settle(createClient(origin), 'POST', '/api/login', account);
    expect(refused).toMatchObject({ status: 401, prefetches: 0 });
  });

  test('a 401 after logout, although the profile was prefetched', async () => {
    const client = await logIn('shopper', '/api/session');
    await settle(client, 'DELETE', '/api/session');
    expect((await client.get('/api/profile')).status).toBe(401);
  });

  test('the next lesson of a course, up to the last', async () => {
    const client = await logIn('student');
    await open(client, '/api/courses/coffee/lessons/2');

    const third = await hit(client, '/api/courses/coffee/lessons/3');
    expect(third.body.data).toEqual({ course: 'coffee', number: 3, title: 'Water and heat' });
    const last = await hit(client, '/api/courses/coffee/lessons/4');
    expect(last).toMatchObject({ body: { data: { number: 4 } }, prefetches: 0 });
  });

  test('an article’s related items and comments', async () => {
    const client = await logIn('shopper');
    await open(client, '/api/articles/5');

    const related = await hit(client, '/api/articles/5/related');
    expect(related.body.data.map((article) => article.id)).toEqual([4, 6]);
    const comments = await hit(client, '/api/articles/5/comments');
    expect(comments.body.data).toMatchObject([{ text: 'More on garden gear, please.' }]);
  });

  test('an admin’s reports, which a customer is refused', async () => {
    const [admin, customer] = [await logIn('admin'), await logIn('shopper')];
    const { reports, revenueCents } = (await open(admin, '/api/admin/overview')).body.data;

    expect(reports).toHaveLength(3);
    for (const name of reports) {
      expect((await customer.get(`/api/admin/reports/${name}`)).status).toBe(403);
      const { data: rows } = (await hit(admin, `/api/admin/reports/${name}`)).body;
      expect(rows.reduce((sum, row) => sum + row.revenueCents, 0)).toBe(revenueCents);
    }
  });

  test('comments after posting one, with no stale copy for another reader', async () => {
    const [writer, reader] = [await logIn('shopper'), await logIn('student')];
    const url = '/api/articles/8/comments';
    for (const client of [writer, reader]) {
      expect((await open(client, '/api/articles/8')).prefetches).toBe(2);
    }
    await settle(writer, 'POST', url, { text: 'Très utile <3' });

    const { body } = await hit(writer, url);
    expect(body.data[0]).toMatchObject({ username: 'shopper', text: 'Très utile <3' });
    expect(await open(reader, url)).toMatchObject({ outcome: 'miss', body });
  });

  test('a product after another user’s review or purchase, not the prefetched copy', async () => {
    const [writer, reader] = [await logIn('admin'), await logIn('student')];
    for (const [action, payload] of [['reviews', { text: 'Sturdy.' }], ['orders']]) {
      const before = await open(reader, '/api/products/1');
      await open(reader, '/api/products');
      await settle(writer, 'POST', `/api/products/1/${action}`, payload);
      expect((await open(reader, '/api/products/1')).body).not.toEqual(before.body);
    }
  });

  test('nothing of another user’s order, even by an early start', async () => {
    const client = await logIn('student');
    for (const url of ['/api/orders/4', '/api/orders/4/lines', '/api/customers/1']) {
      expect((await open(client, url)).status, url).toBe(404);
    }
  });

  test('the profile after an avatar upload, not the one prefetched at login', async () => {
    const client = await logIn('shopper', '/api/session');
    const image = Buffer.from('89504e470d0a1a0a', 'hex');
    await settle(client, 'PUT', '/api/profile/avatar', new Blob([image], { type: 'image/png' }));

    const sha256 = createHash('sha256').update(image).digest('hex');
    expect((await hit(client, '/api/profile')).body.data.avatar).toEqual({ bytes: 8, sha256 });
  });

  test('the cursor in a Link header, up to the last page', async () => {
    const client = await logIn('shopper');
    const first = await open(client, '/api/orders');
    const second = await hit(client, first.next);
    const last = await hit(client, second.next);

    expect(last).toMatchObject({ next: undefined, prefetches: 0 });
    const ids = [first, second, last].flatMap(({ body }) => body.data.map((order) => order.id));
    expect(ids).toEqual(Array.from({ length: 25 }, (_, index) => 1 + index * 3));
  });

  test('the shopper’s journey misses only what no rule foresees', async () => {
    const responses = await playJourney(origin, { pause: () => web.prefetch.idle() });
    const urls = (outcome) => responses.filter((r) => r.outcome === outcome).map((r) => r.url);

    expect(urls('hit')).toHaveLength(10);
    expect(urls('miss')).toEqual([
      '/api/products?category=kitchen&sort=rating',
      expect.stringMatching(/^\/api\/products\/\d+$/),
      '/api/courses/coffee/lessons/1',
      '/api/orders',
    ]);
  });
});

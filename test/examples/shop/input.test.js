import { afterAll, beforeAll, expect, test } from 'vitest';
import { createClient } from '../../../examples/shop/client.js';
import { ACCOUNTS } from '../../../examples/shop/seed.js';
import { createShop } from '../../../examples/shop/shop.js';

let shop, client;

beforeAll(async () => {
  shop = createShop({ database: ':memory:', delay: 0 });
  client = createClient(await shop.listen());
  await client.send('POST', '/api/login', ACCOUNTS.shopper);
});

afterAll(() => shop.close());

const oversized = new Blob([new Uint8Array(300_000)], { type: 'image/png' });

test.each([
  ['GET', '/api/products?page=0', 400, '"page" must be a whole number'],
  ['GET', '/api/products?sort=name', 400, '"sort" must be one of: id, price, rating'],
  ['GET', '/api/products?category=a&category=b', 400, '"category" must be one of'],
  ['GET', '/api/products/kettle', 404, 'No such product'],
  ['GET', '/api/orders?cursor=next', 400, '"cursor" must be a whole number'],
  ['POST', '/api/login', 400, '"username" and "password"'],
  ['POST', '/api/articles/1/comments', 400, '"text"', { text: ' ' }],
  ['POST', '/api/products/1/reviews', 400, '"text"', { text: 7 }],
  ['POST', '/api/products/801/reviews', 404, 'No such product', { text: 'Fine.' }],
  ['POST', '/api/products/801/orders', 404, 'No such product'],
  ['POST', '/admin/session', 403, 'the admin account', ACCOUNTS.shopper],
  ['PUT', '/api/profile/avatar', 415, 'image/png', {}],
  ['PUT', '/api/profile/avatar', 413, 'too large', oversized],
])('%s %s is refused with %i', async (method, url, status, message, payload) => {
  const response = await client.send(method, url, payload);
  expect(response).toMatchObject({ status, body: { error: expect.stringContaining(message) } });
});

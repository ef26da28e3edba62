import { createClient } from './client.js';
import { ACCOUNTS } from './seed.js';

/**
 * Plays one shopper's visit and resolves to its responses, in order, each with its measured wait.
 * `pause` is awaited after every response: it is the time the shopper spends reading.
 */
export async function playJourney(origin, { pause, account = ACCOUNTS.shopper }) {
  const client = createClient(origin);
  const responses = [];
  async function send(method, url, payload) {
    const response = await client.send(method, url, payload);
    if (response.status >= 400) throw new Error(`${method} ${url} answered ${response.status}.`);
    responses.push(response);
    await pause();
    return response;
  }
  const get = (url) => send('GET', url);

  await send('POST', '/api/login', account);
  await get('/api/profile');
  await get('/api/dashboard');

  await get('/api/categories');
  await get('/api/catalog');
  const listing = await get('/api/products?category=kitchen&sort=rating');
  await get(`/api/products/${listing.body.data[0].id}`);
  // No rule foresees the tenth product: real visitors do not always do the likely thing.
  await get(`/api/products/${listing.body.data[9].id}`);
  await get('/api/products?category=kitchen&sort=rating&page=2');

  await get('/api/articles/1');
  await get('/api/articles/1/related');
  await get('/api/articles/1/comments');
  await send('POST', '/api/articles/1/comments', { text: 'This helped me pick a kettle.' });
  await get('/api/articles/1/comments');

  await get('/api/courses/coffee/lessons/1');
  await get('/api/courses/coffee/lessons/2');

  const orders = await get('/api/orders');
  await get(orders.next);
  return responses;
}

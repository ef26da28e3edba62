import { CATEGORIES } from '../products.js';

/**
 * Sends the requests that the pages in `public/pages` send for a short visit: two pages of a
 * listing, the first product of each, and two orders. `number` varies the visit.
 */
export async function browse(client, number, pause) {
  async function get(url) {
    const { status, body } = await client.get(url);
    if (status >= 400) throw new Error(`GET ${url} answered ${status}.`);
    return body.data;
  }

  async function openOrder({ id }) {
    const order = await get(`/api/orders/${id}`);
    const [[line]] = await Promise.all([
      get(`/api/orders/${id}/lines`),
      get(`/api/customers/${order.userId}`),
    ]);
    await get(`/api/products/${line.productId}`);
    await get(`/api/products/${line.productId}/stock`);
    await pause();
  }

  const category = number % 2 ? `category=${CATEGORIES[(number >> 1) % CATEGORIES.length]}&` : '';
  for (const page of [1, 2]) {
    const [first] = await get(`/api/products?${category}page=${page}`);
    await pause();
    await get(`/api/products/${first.id}`);
    await pause();
  }
  const orders = await get('/api/recent-orders');
  await openOrder(orders[0]);
  await openOrder(orders[1 + (number % (orders.length - 1))]);
}

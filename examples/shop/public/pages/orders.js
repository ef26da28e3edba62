import { hint } from '../api.js';
import { element, link, price } from '../dom.js';

/** Kept while the visitor goes from one order to another. */
let recent;
export const forgetOrders = () => (recent = undefined);

/** Four rounds of requests, which `rules/orders.yaml` prefetches as a chain. */
async function loadOrder(id, get) {
  const { data: order } = await get(`/api/orders/${encodeURIComponent(id)}`);
  const [lines, customer] = await Promise.all([
    get(`/api/orders/${order.id}/lines`),
    get(`/api/customers/${order.userId}`),
  ]);
  const [line] = lines.data;
  const { data: product } = await get(`/api/products/${line.productId}`);
  const { data: stock } = await get(`/api/products/${product.id}/stock`);
  return { order, line, customer: customer.data, product, stock };
}

export async function ordersPage({ url, get }) {
  const chosen = url.searchParams.get('id');
  const orders = (chosen && recent) || (await get('/api/recent-orders')).data;
  recent = orders;
  const { order, line, customer, product, stock } = await loadOrder(chosen || orders[0].id, get);

  function row({ id, placedOn }) {
    const attributes =
      id === order.id
        ? { 'aria-current': true }
        : hint(`/api/orders/${id}`, `/api/orders/${id}/lines`);
    return element(
      'li',
      {},
      link(`/orders?id=${id}`, attributes, `Order ${id}`),
      element('p', {}, placedOn),
    );
  }
  const content = [
    element('p', {}, `Placed by ${customer.username} on ${order.placedOn}.`),
    element(
      'p',
      {},
      `${line.quantity} × `,
      link(`/products/${product.id}`, hint(`/api/products/${product.id}`), product.name),
      `, ${stock.left} in stock`,
    ),
    element('p', { class: 'price' }, price(line.totalCents)),
    element('h2', {}, 'Recent orders'),
    element('ul', { class: 'cards' }, orders.map(row)),
  ];
  return { title: `Order ${order.id}`, content };
}

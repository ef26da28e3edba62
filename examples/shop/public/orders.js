/* global history, location */
import { byId, element, logIn, price, request, showError } from '/common.js';

async function loadOrder(id) {
  const order = await request(`/api/orders/${encodeURIComponent(id)}`);
  const [[line], customer] = await Promise.all([
    request(`/api/orders/${order.id}/lines`),
    request(`/api/customers/${order.userId}`),
  ]);
  const product = await request(`/api/products/${line.productId}`);
  const stock = await request(`/api/products/${product.id}/stock`);
  return { order, line, customer, product, stock };
}

let chosen;
async function showOrder(id) {
  chosen = id;
  history.replaceState(null, '', `?id=${encodeURIComponent(id)}`);
  byId('requests').replaceChildren();
  const started = performance.now();
  const { order, line, customer, product, stock } = await loadOrder(id);
  if (chosen !== id) return;
  byId('order').replaceChildren(
    element('h2', `Order ${order.id}, loaded in ${Math.round(performance.now() - started)} ms`),
    element('p', `Placed by ${customer.username} on ${order.placedOn}.`),
    element(
      'p',
      `${line.quantity} × ${product.name}, ${price(line.totalCents)}. ${stock.left} in stock.`,
    ),
  );
  byId('error').textContent = '';
}

function orderButton({ id, placedOn }) {
  const button = element('button', element('span', `Order ${id}`), element('span', placedOn));
  button.addEventListener('click', () => showOrder(id).catch(showError));
  return button;
}

async function start() {
  await logIn();
  const id = new URLSearchParams(location.search).get('id');
  if (id) await showOrder(id).catch(showError);
  const orders = await request('/api/recent-orders');
  byId('orders').append(...orders.map(orderButton));
}

start().catch(showError);

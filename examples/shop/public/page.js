import { byId, element, logIn, price, request, showError } from '/common.js';
import { startHints } from '/forefetch-client.js';

const SHOWN = 8;

async function showProduct(url) {
  const { name, description } = await request(url);
  byId('product').replaceChildren(element('h2', name), element('p', description));
  byId('error').textContent = '';
}

function productButton({ id, name, priceCents }) {
  const url = `/api/products/${id}`;
  const button = element('button', element('span', name), element('span', price(priceCents)));
  button.dataset.prefetch = url;
  button.addEventListener('click', () => showProduct(url).catch(showError));
  return button;
}

async function start() {
  await logIn();
  const products = await request('/api/products');
  byId('products').append(...products.slice(0, SHOWN).map(productButton));
}

let hints;
function applySwitch() {
  hints?.stop();
  if (byId('hints').checked) hints = startHints({ endpoint: '/api/hints' });
}

byId('hints').addEventListener('change', applySwitch);
applySwitch();
start().catch(showError);

/* global document */
import { startHints } from '/forefetch-client.js';

const SHOWN = 8;
const LOGIN = { username: 'shopper', password: 'shopper-password' };

const byId = (id) => document.getElementById(id);
const price = (cents) => `$${(cents / 100).toFixed(2)}`;
const showError = (error) => (byId('error').textContent = error.message);

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Fetches, and adds a row to the table of requests. */
async function request(url, init = {}) {
  const started = performance.now();
  const response = await fetch(url, init);
  const { data, error } = await response.json();
  const wait = `${Math.round(performance.now() - started)} ms`;
  const status = response.headers.get('cache-status') ?? 'none';

  const cells = [`${init.method ?? 'GET'} ${url}`, wait, status];
  const row = element('tr', ...cells.map((text) => element('td', text)));
  row.classList.toggle('prefetched', /; (hit|collapsed)/.test(status));
  byId('requests').prepend(row);
  byId('requests').children[SHOWN]?.remove();
  if (!response.ok) throw new Error(`${error} Reload the page to start again.`);
  return data;
}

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
  const headers = { 'content-type': 'application/json' };
  await request('/api/session', { method: 'POST', headers, body: JSON.stringify(LOGIN) });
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

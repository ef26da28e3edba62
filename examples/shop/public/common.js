/* global document */
const ROWS = 8;
const LOGIN = { username: 'shopper', password: 'shopper-password' };

export const byId = (id) => document.getElementById(id);
export const price = (cents) => `$${(cents / 100).toFixed(2)}`;
export const showError = (error) => (byId('error').textContent = error.message);

export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Fetches, and adds a row to the table of requests. */
export async function request(url, init = {}) {
  const started = performance.now();
  const response = await fetch(url, init);
  const { data, error } = await response.json();
  const wait = `${Math.round(performance.now() - started)} ms`;
  const status = response.headers.get('cache-status') ?? 'none';

  const cells = [`${init.method ?? 'GET'} ${url}`, wait, status];
  const row = element('tr', ...cells.map((text) => element('td', text)));
  row.classList.toggle('prefetched', /; (hit|collapsed)/.test(status));
  byId('requests').prepend(row);
  byId('requests').children[ROWS]?.remove();
  if (!response.ok) throw new Error(`${error} Reload the page to start again.`);
  return data;
}

export async function logIn() {
  const headers = { 'content-type': 'application/json' };
  await request('/api/session', { method: 'POST', headers, body: JSON.stringify(LOGIN) });
}

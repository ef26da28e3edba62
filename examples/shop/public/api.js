import { createClient, startHints } from '/forefetch-client.js';

const delivered = new Set();
const OPTIONS = {
  endpoint: '/api/hints',
  // Longer than the default, since the pointer crosses many links on its way through a listing.
  dwellMs: 120,
  onHit: (url) => delivered.add(url),
  onError: (error) => error.status === 401 || console.warn(error),
};

let client;
let hinting = false;

/** With delivery, requests go through `client.fetch`. Without it, the page only sends hints. */
export function connect({ mode, delivery }) {
  client?.stop();
  client = delivery ? createClient(OPTIONS) : startHints(OPTIONS);
  hinting = mode === 'rules';
}

/** The attribute by which resting on a link, tabbing to it or touching it prefetches these URLs. */
export const hint = (...urls) => ({ 'data-prefetch': hinting && urls.join(' ') });

function outcomeOf(url, response) {
  if (delivered.delete(url)) return 'delivered';
  const status = response.headers.get('cache-status') ?? '';
  if (status.includes('; collapsed')) return 'joined';
  return status.includes('; hit') ? 'hit' : 'miss';
}

/** Resolves to the response's JSON and its `outcome`. Rejects with an error that has `status`. */
export async function request(url, init) {
  const response = await (client?.fetch ?? fetch)(url, init);
  const isJson = response.headers.get('content-type')?.includes('json');
  const body = isJson ? await response.json() : {};
  const outcome = outcomeOf(url, response);
  if (response.ok) return { ...body, outcome };
  const { status } = response;
  throw Object.assign(new Error(body.error ?? `${url} answered ${status}.`), { status });
}

/** A write. Through the client, it also drops whatever has been delivered. */
export function send(method, url, fields = {}) {
  const headers = { 'content-type': 'application/json' };
  return request(url, { method, headers, body: JSON.stringify(fields) });
}

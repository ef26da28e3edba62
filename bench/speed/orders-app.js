// An API with a page four requests deep: an order; its lines and its customer; a product; its stock.
import { createHash } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { auth } from './fixture.js';

/** Each is one-to-one below 65,536, so no id is ever seen twice. */
export const ID_STYLES = {
  numeric: (kind, n) => 100_000 * (kind.charCodeAt(0) - 96) + n,
  ord_8f3a: (kind, n) => `${kind}_${n.toString(16).padStart(4, '0')}`,
};

const scatter = (kind, n) =>
  (n * 40_503 + createHash('sha256').update(kind).digest().readUInt16BE()) % 65_536;

/** The paths and bodies of visitor `n`: the list, then the page of its first order, by level. */
export function visitOf(style, n) {
  const id = (kind, offset = 0) => ID_STYLES[style](kind, scatter(kind, 3 * n + offset));
  const [order, customer, product] = [id('ord'), id('cus'), id('prd')];
  const orders = [0, 1, 2].map((offset) => ({ id: id('ord', offset), status: 'paid' }));
  return {
    list: ['/orders', { orders }],
    levels: [
      [[`/orders/${order}`, { id: order, customerId: customer, status: 'paid' }]],
      [
        [`/orders/${order}/lines`, { lines: [{ productId: product, quantity: 2 }] }],
        [`/customers/${customer}`, { id: customer, name: `Customer ${n}` }],
      ],
      [[`/products/${product}`, { id: product, name: `Product ${n}` }]],
      [[`/products/${product}/stock`, { productId: product, left: 3 }]],
    ],
  };
}

const fromParam = { strategy: 'fromParam', key: 'id' };
const fromBody = (path) => ({ strategy: 'fromBody', path });
const to = (route, id, more) => ({ route, params: { id }, ...more });
const rule = (route, ...targets) => ({ trigger: { route }, targets });

export const PAGE_RULES = {
  rules: [
    rule('/orders', to('/orders/:id', fromBody('$.orders[0].id'), { follow: 3 })),
    rule(
      '/orders/:id',
      to('/orders/:id/lines', fromParam, { early: true, follow: 2 }),
      to('/customers/:id', fromBody('$.customerId')),
    ),
    rule('/orders/:id/lines', to('/products/:id', fromBody('$.lines[0].productId'), { follow: 1 })),
    rule('/products/:id', to('/products/:id/stock', fromParam, { early: true })),
  ],
};

const PAGE_ROUTES = [
  '/orders/:id',
  '/orders/:id/lines',
  '/customers/:id',
  '/products/:id',
  '/products/:id/stock',
];

/** Without `options` it has no forefetch. `counts.runs` leaves out the list, which is not of the page. */
export async function createOrdersApp({ options, ids, delay }) {
  const app = express();
  const prefetch = options && (await import('forefetch')).createPrefetch(options);
  prefetch?.attach(app);
  const marks = prefetch ? [prefetch.trigger(), prefetch.target()] : [];
  const counts = { runs: 0, hits: 0 };
  prefetch?.on('hit', () => (counts.hits += 1));

  async function answer(req, res) {
    await sleep(delay);
    const { list, levels } = visitOf(ids, Number(req.user.id));
    const [, body] = [list, ...levels.flat()].find(([path]) => path === req.path) ?? [];
    res.status(body ? 200 : 404).json(body ?? {});
  }
  function counted(req, res) {
    counts.runs += 1;
    return answer(req, res);
  }
  app.use(auth);
  app.get('/orders', marks, answer);
  for (const route of PAGE_ROUTES) app.get(route, marks, counted);
  return { app, prefetch, counts };
}

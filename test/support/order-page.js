// A page four requests deep: an order; its lines and its customer; a product; that product's stock.
import { as } from './http.js';
import { bearer, startSite } from './site.js';

const param = (key) => ({ strategy: 'fromParam', key });
const body = (path) => ({ strategy: 'fromBody', path });
const from = (route, ...targets) => ({ name: route, trigger: { route }, targets });

export const pageRules = ({ follow = 3, linesFollow = 2 } = {}) => ({
  rules: [
    from('/orders', { route: '/orders/:id', params: { id: body('$.orders[0].id') }, follow }),
    from(
      '/orders/:id',
      { route: '/orders/:id/lines', params: { id: param('id') }, early: true, follow: linesFollow },
      { route: '/customers/:id', params: { id: body('$.customerId') } },
    ),
    from('/orders/:id/lines', {
      route: '/products/:id',
      params: { id: body('$.lines[0].productId') },
      follow: 1,
    }),
    from('/products/:id', {
      route: '/products/:id/stock',
      params: { id: param('id') },
      early: true,
    }),
  ],
});

const ANSWERS = {
  '/orders': (req) => ({ orders: [{ id: Number(req.user.id.replace(/\D/g, '')) + 1000 }] }),
  '/orders/:id': ({ params }) => ({ id: +params.id, customerId: params.id * 7 + 50_001 }),
  '/orders/:id/lines': ({ params }) => ({ lines: [{ productId: params.id * 13 + 900_003 }] }),
  '/customers/:id': ({ params }) => ({ id: +params.id }),
  '/products/:id': ({ params }) => ({ id: +params.id }),
  '/products/:id/stock': () => ({ left: 3 }),
};

export const pathsOf = (order) => {
  const product = `/products/${order * 13 + 900_003}`;
  const customer = `/customers/${order * 7 + 50_001}`;
  return [`/orders/${order}`, `/orders/${order}/lines`, customer, product, `${product}/stock`];
};

/** `site.runs` lists the handlers' runs. Each waits at the gate that `site.holds` has for its path. */
export async function startOrders(setup, options) {
  const own = { runs: [], holds: new Map() };
  const site = await startSite(setup, options, (app, prefetch) => {
    app.use(bearer);
    for (const [route, answer] of Object.entries(ANSWERS)) {
      app.get(route, prefetch.trigger(), prefetch.target(), async (req, res) => {
        own.runs.push(req.path);
        await own.holds.get(req.path)?.pass();
        res.json({ ...answer(req), for: req.user.id });
      });
    }
    app.post('/orders', (req, res) => res.json({}));
  });
  /** Loads the page as a client does, and gives the five responses. `between` runs after each level. */
  async function load(user, order, between = () => undefined) {
    const level = async (...paths) => {
      const responses = await Promise.all(paths.map((path) => site.get(path, as(user))));
      await between();
      return responses;
    };
    const [first] = await level(`/orders/${order}`);
    const [lines, customer] = await level(
      `/orders/${order}/lines`,
      `/customers/${first.json.customerId}`,
    );
    const [product] = await level(`/products/${lines.json.lines[0].productId}`);
    const [stock] = await level(`/products/${product.json.id}/stock`);
    return [first, lines, customer, product, stock];
  }
  return { ...site, ...own, load };
}

// Adds chains, POST reads, late tags, streams, an outer cache, tracers and interceptors to a plan.

const INTERCEPTORS = ['transaction', 'awaiting', 'envelope'];
const SORTS = [
  { name: 1, date: 1 },
  { date: 1, name: 1 },
];

const ownRule = (name, trigger, target) => ({ name, trigger, targets: [target] });
const toNext = (route, more) => ({
  route,
  params: { id: { strategy: 'fromBody', path: '$..next' } },
  ...more,
});
const RULES = [
  ownRule('order', { route: '/orders' }, toNext('/orders/:id', { follow: 1 })),
  ownRule('lines', { route: '/orders/:id' }, toNext('/orders/:id/lines')),
  ownRule(
    'search',
    { method: 'POST', route: '/search' },
    {
      route: '/search',
      method: 'POST',
      keepBody: true,
      body: { page: [{ strategy: 'fromRequestBody', path: 'page' }, { strategy: 'increment' }] },
    },
  ),
];

function routesOf({ chance, pick }, auth) {
  const route = (path, handler, more) => ({
    path,
    handler,
    behind: pick(['target', 'cache']),
    before: auth,
    after: [],
    ...more,
  });
  const tagsFrom = chance(0.5) ? { tagsFrom: { product: '$..id' } } : {};
  const shared = chance(0.3);
  return [
    route('/orders', 'order', { behind: undefined, triggers: true }),
    route('/orders/:id', 'order', { triggers: true }),
    // With target(), only the chain can have made what is hit here.
    route('/orders/:id/lines', 'order', { behind: 'target' }),
    route('/search', 'search', { method: 'post', readOnly: true, triggers: true }),
    route('/shelves/:id', 'shelf', {
      behind: 'cache',
      options: tagsFrom,
      shared,
      before: shared ? [] : auth,
    }),
    route('/ndjson', 'ndjson', { fromHome: true }),
    route('/events', 'events', { fromHome: true }),
    route('/flushed', 'flushed', { fromHome: true, before: [...auth, 'flushHeaders'] }),
    route('/site/about', 'plain', { outer: true, behind: undefined, shared: true, before: [] }),
    route('/site/account', 'plain', {
      outer: true,
      behind: 'noCache',
      before: [...auth, 'loginRedirect'],
    }),
  ];
}

/** Each gives the steps of a short visit. `ask` is the visitor's request, and `other` anyone's. */
const VISITS = {
  chain({ ask, other, chance }) {
    const steps = [ask('orders', '/orders', { waits: chance(0.8) })];
    if (chance(0.3)) steps.push(other('write', '/data', { method: 'PUT' }));
    return [...steps, ask('chained', '/orders/7/lines'), ask('order', '/orders/7')];
  },
  search({ ask, other, chance, pick }) {
    const search = (send, page, sort, text = 'tea') =>
      send('search', '/search', { method: 'POST', body: { text, page, sort }, waits: chance(0.8) });
    return [
      search(ask, 1, SORTS[0]),
      search(pick([ask, other]), 2, pick(SORTS), pick(['tea', 'jam'])),
      search(ask, 2, SORTS[0]),
    ];
  },
  shelves({ ask, other, pick }) {
    const read = (id) => ask('shelf', `/shelves/${id}`, { waits: true });
    const raise = other('price', `/products/${pick([0, 1, 2])}`, { method: 'PUT' });
    return [read(0), read(1), read(0), raise, read(0), read(1)];
  },
  streams: ({ ask, chance }) => [
    ask('trigger', '/home', { waits: chance(0.5) }),
    ...['ndjson', 'events', 'flushed'].map((name) => ask(name, `/${name}`)),
  ],
  site: ({ ask }) =>
    ['guest', 'bob.laptop'].flatMap((client) => [
      ask('outer', '/site/about', { client, waits: true }),
      ask('exempt', '/site/account', { client, waits: true }),
    ]),
};

export function addFeatures({ seed, app, steps }, dice) {
  const { pick, some } = dice;
  const auth = app.middleware.includes('auth') ? [] : ['auth'];
  const routes = [...app.routes, ...routesOf(dice, auth)].map((route) => ({
    ...route,
    interceptors: some(INTERCEPTORS, 0.4),
  }));
  // Before or after the engine, where a framework has an order of registering.
  const tracer = [undefined, 'first', undefined, 'last'][seed % 4];

  const starts = steps.filter(({ about }) => about === 'trigger');
  const all = [...steps];
  for (const visit of [...Object.values(VISITS), VISITS.chain]) {
    // Early, since the rate limiter of some apps ends a run.
    const start = pick(starts.slice(0, 4));
    const from =
      ({ client, headers }) =>
      (about, url, more) => ({ about, client, method: 'GET', url, headers, ...more });
    all.splice(
      all.indexOf(start),
      0,
      ...visit({ ...dice, ask: from(start), other: from(pick(starts)) }),
    );
  }
  return { seed, app: { ...app, routes, rules: RULES, tracer }, steps: all };
}

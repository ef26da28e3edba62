// The app as tables, from which each framework's routes, the traffic and the checks are made.
// A mark is the name of a middleware with its options. `isNew` is what the released process lacks.
import { setTimeout as sleep } from 'node:timers/promises';

export const TTL_MS = 10_000;
export const HEADER = 'x-currency';

const CACHE = { lifetime: '6s', grace: '4s' };
const tags = (req) => [`shelf-${req.params.shelf}`];

/**
 * `of` says whose version a route answers with. A route with `header` also answers with that
 * header's value. The hits of a route with a `feature` are counted under that name. A route with a
 * `database` keeps its version there, and has no tags but those that `track` gives it.
 */
export const READS = {
  me: { path: '/me', of: 'user', marks: [['target']] },
  shelf: { path: '/shelves/:shelf', of: 'shelf', marks: [['target', { tags }]] },
  catalog: {
    path: '/catalog/:shelf',
    of: 'shelf',
    isPublic: true,
    marks: [['target', { shared: true, tags }]],
  },
  orders: { path: '/orders', of: 'user', marks: [['cache', CACHE]] },
  prices: {
    path: '/prices/:shelf',
    of: 'shelf',
    isPublic: true,
    header: true,
    marks: [['cache', { ...CACHE, shared: true, tags, vary: [HEADER] }]],
  },
  cart: { path: '/cart', of: 'user', isNew: true, marks: [['trigger'], ['target']] },
  checkout: { path: '/checkout', of: 'user', isNew: true, marks: [['target']] },
  invoices: {
    path: '/invoices',
    of: 'user',
    header: true,
    isNew: true,
    feature: 'header hits',
    marks: [['target']],
  },
  search: {
    method: 'POST',
    path: '/search',
    of: 'user',
    isNew: true,
    feature: 'POST hits',
    marks: [['readOnly'], ['target']],
  },
  reviews: {
    path: '/reviews/:shelf',
    of: 'shelf',
    lateTag: true,
    isNew: true,
    feature: 'late-tag hits',
    marks: [['target']],
  },
  offers: {
    path: '/offers/:shelf',
    of: 'shelf',
    isPublic: true,
    header: true,
    lateTag: true,
    isNew: true,
    feature: 'late-tag hits',
    marks: [['cache', { ...CACHE, shared: true }]],
  },
  stock: {
    path: '/stock/:shelf',
    of: 'shelf',
    database: 'postgres',
    isNew: true,
    feature: 'tracked pg hits',
    marks: [['target']],
  },
  levels: {
    path: '/levels/:shelf',
    of: 'shelf',
    database: 'postgres',
    isPublic: true,
    isNew: true,
    feature: 'tracked pg hits',
    marks: [['cache', { ...CACHE, shared: true }]],
  },
  // No entry stands between this one and a reused result.
  onHand: { path: '/on-hand/:shelf', of: 'shelf', database: 'postgres', isNew: true, marks: [] },
  rating: {
    path: '/ratings/:shelf',
    of: 'shelf',
    database: 'mongodb',
    isNew: true,
    feature: 'tracked mongodb hits',
    marks: [['target']],
  },
  scores: {
    path: '/scores/:shelf',
    of: 'shelf',
    database: 'mongodb',
    isPublic: true,
    isNew: true,
    feature: 'tracked mongodb hits',
    marks: [['cache', { ...CACHE, shared: true }]],
  },
};

const { me, shelf, catalog, orders, prices, cart, checkout, invoices, search, reviews, offers } =
  READS;
const { stock, levels, onHand, rating, scores } = READS;

/** What every page may read. */
export const CACHED = [orders, prices, offers, levels, scores];

const fromQuery = { strategy: 'fromQuery', key: 'shelf' };
const onShelf = ({ path }) => ({ route: path, params: { shelf: fromQuery } });

/** The triggers, each with its rule's targets and with what a user reads next. */
export const PAGES = [
  {
    path: '/home',
    targets: [{ route: me.path }, { route: orders.path }, onShelf(shelf), onShelf(catalog)],
    next: [me, shelf, catalog, onHand],
  },
  {
    path: '/account',
    isNew: true,
    targets: [{ route: cart.path, follow: 1 }, { route: invoices.path }, onShelf(rating)],
    next: [cart, checkout, invoices, rating],
  },
  {
    path: '/shop',
    isNew: true,
    targets: [
      { route: search.path, method: 'POST', body: { shelf: fromQuery } },
      onShelf(reviews),
      onShelf(stock),
    ],
    next: [search, reviews, stock, onHand],
  },
];

/** `kind` is the count that an answer goes to if it lacks this write. `share` is of all writes. */
export const WRITES = [
  { path: '/me', of: 'user', kind: 'staleWrite', share: 0.4, marks: [] },
  ...[
    { path: '/admin/users/:user', of: 'user', selection: ({ user }) => ({ user }) },
    {
      path: '/admin/shelves/:shelf',
      of: 'shelf',
      selection: (params) => ({ tags: tags({ params }) }),
    },
    { path: '/admin/stock/:shelf', of: 'shelf', isNew: true, marks: [['invalidates', tags]] },
    {
      path: '/admin/levels/:shelf',
      of: 'shelf',
      database: 'postgres',
      isNew: true,
      kind: 'staleTracked',
    },
    {
      path: '/admin/scores/:shelf',
      of: 'shelf',
      database: 'mongodb',
      isNew: true,
      kind: 'staleTracked',
    },
  ].map((write) => ({
    kind: 'staleInvalidation',
    share: 0.12,
    isPublic: true,
    marks: [['readOnly']],
    ...write,
  })),
].map((write) => ({ method: 'POST', ...write }));

/** What the version that a route reads or changes is known by. */
export const subjectOf = ({ database, of }, name) => [database, of, name].filter(Boolean).join('-');

const available = (list, isReleased) => list.filter(({ isNew }) => !(isNew && isReleased));

export function rulesFor(isReleased) {
  const chain = { path: cart.path, isNew: true, targets: [{ route: checkout.path }] };
  const rules = available([...PAGES, chain], isReleased);
  return { rules: rules.map(({ path, targets }) => ({ trigger: { route: path }, targets })) };
}

/** A credential is `<user>.<device>`, as a bearer token or as the cookie `sid`. */
export function authenticate(req) {
  const id = /^(?:Bearer |sid=)(\w+)\./.exec(req.headers.authorization ?? req.headers.cookie)?.[1];
  if (id) req.user = { id };
  return Boolean(id);
}

/** Each route has `answer(req, rawResponse, prefetch)`, which resolves with its JSON. */
export function routesFor(isReleased, { data, databases, random, watchWrite }) {
  const page = ({ path, isNew }) => ({
    path,
    isNew,
    marks: [['trigger']],
    answer: async (req) => ({ user: req.user.id, path }),
  });

  const read = (route) => ({
    ...route,
    async answer(req, _res, prefetch) {
      const names = { user: req.user?.id, shelf: req.params.shelf ?? req.body?.shelf };
      const subject = subjectOf(route, names[route.of]);
      const found = route.database
        ? await databases[route.database].read(names.shelf)
        : { version: data.read(subject) };
      // After the read, so that a write can land while the old version is on its way.
      if (random() < 0.1) await sleep(random() < 0.02 ? 200 : 30 * random());
      if (route.lateTag) prefetch.tag(req, subject);
      const header = route.header ? req.headers[HEADER] : undefined;
      return { user: names.user, shelf: names.shelf, path: route.path, header, ...found };
    },
  });

  const write = (route) => ({
    ...route,
    async answer(req, res, prefetch) {
      const name = req.params[route.of] ?? req.user.id;
      watchWrite(Number(req.query.write), route, name, res);
      const version = route.database
        ? await databases[route.database].change(name)
        : data.change(subjectOf(route, name));
      // `watchWrite` reports an invalidation that is not confirmed.
      if (route.selection) await prefetch.invalidate(route.selection(req.params)).catch(() => {});
      return { version };
    },
  });

  const all = [...PAGES.map(page), ...Object.values(READS).map(read), ...WRITES.map(write)];
  return available(all, isReleased).map((route) => ({ method: 'GET', ...route }));
}

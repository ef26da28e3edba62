import { Readable } from 'node:stream';
import { parse } from 'cookie';

/** Express prints the stack in its error page, and a real one would name the engine's frames. */
export const failure = () => Object.assign(new Error('failed'), { stack: 'failed' });

const COPIES = [
  (headers) => ({ ...headers }),
  (headers) => Object.fromEntries(Object.entries(headers)),
  (headers) => JSON.parse(JSON.stringify(headers)),
  (headers) => structuredClone(headers),
];

const nodeOf = (req) => req.raw ?? req;

/** Writes each chunk in a turn of its own. */
async function drip(res, chunks) {
  for (const chunk of chunks) {
    res.write(chunk);
    await new Promise(setImmediate);
  }
  res.end();
}

/** Each is given the request, its planned `route`, and `page(value)`, which makes a JSON body. */
const HANDLERS = {
  plain: ({ res, page }) => res.json(page()),
  large: ({ res, page }) => res.json(page('é'.repeat(3000))),
  stream({ res, page, route }) {
    const lines = [JSON.stringify(page()), '\n', 'x'.repeat(route.style * 700)];
    Readable.from(lines).pipe(res.type('text'));
  },

  ndjson: ({ res, page }) =>
    drip(
      res.type('application/x-ndjson'),
      [1, 2, 3].map((n) => `${JSON.stringify(page(n))}\n`),
    ),
  events: ({ res, page }) =>
    drip(
      res.type('text/event-stream'),
      [1, 2].map((n) => `data: ${JSON.stringify(page(n))}\n\n`),
    ),
  flushed: ({ req, page }) => drip(req.res, [JSON.stringify(page()), '\n']),

  headerByName: ({ req, res, page, route }) => res.json(page(req.headers[route.header])),
  headerByMethod: ({ req, res, page, route }) =>
    setImmediate(() => res.json(page(req.get(route.header)))),
  headerPresence({ req, res, page, route: { header, style } }) {
    res.json(page(style % 2 ? header in req.headers : Object.hasOwn(req.headers, header)));
  },
  rawHeaders({ req, res, page, route }) {
    const { rawHeaders } = nodeOf(req);
    const isValue = (_, at) => at % 2 === 1 && rawHeaders[at - 1].toLowerCase() === route.header;
    res.json(page(rawHeaders.filter(isValue)));
  },
  headersDistinct: ({ req, res, page, route }) =>
    res.json(page(nodeOf(req).headersDistinct[route.header])),
  headerCopy: ({ req, res, page, route }) =>
    res.json(page(COPIES[route.style](req.headers)[route.header])),
  accepts({ req, res, page }) {
    if (!req.accepts) return res.json(page([req.get('Accept'), req.get('Accept-Language')]));
    const body = JSON.stringify(page(req.acceptsLanguages('en', 'de')));
    res.type(req.accepts('json', 'html')).send(body);
  },
  cookie: ({ req, res, page }) =>
    res.json(page((req.cookies ?? parse(req.get('Cookie') ?? '')).lang)),
  redirectBack: ({ req, res }) => res.redirect(req.get('Referrer') ?? '/'),
  // Sorted, as for a handler that asks for each parameter by name.
  query: ({ req, res, page }) =>
    res.json(
      page(
        Object.keys(req.query)
          .sort()
          .map((name) => [name, req.query[name]]),
      ),
    ),

  accepted: ({ res, page, working }) => res.status(working ? 202 : 200).json(page(working)),
  failBefore: ({ res, next, page, working }) => (working ? next(failure()) : res.json(page())),
  failAfter({ res, next, page, working }) {
    res.type('text').write(JSON.stringify(page()));
    setImmediate(() => (working ? next(failure()) : res.end('whole')));
  },
  lateStatus({ res, page, working }) {
    res.type('text').write(JSON.stringify(page()));
    if (working) res.status(500).end();
    else res.end('whole');
  },

  sessionRead: ({ req, res, page }) => res.json(page(req.session.views)),
  sessionChange({ req, res, page }) {
    req.session.views = (req.session.views ?? 0) + 1;
    res.json(page(req.session.views));
  },
  flash({ req, res, page }) {
    const { notice } = req.session;
    delete req.session.notice;
    res.json(page(notice));
  },

  order: ({ res, page }) => res.json(page({ next: 7 })),
  search({ req: { body }, res, page }) {
    res.json(page([body.text, body.page, Object.entries(body.sort)]));
  },
  shelf({ req, res, page, route, state, tag }) {
    const products = state.shelf(req.params.id);
    if (!route.options.tagsFrom) for (const { id } of products) tag(req, `product:${id}`);
    res.json(page(products));
  },
};

/** These use the response itself. The others only give it a value, which Nest's methods return. */
export const SENDERS = [
  ...['stream', 'ndjson', 'events', 'flushed', 'accepts', 'redirectBack', 'accepted'],
  ...['failAfter', 'lateStatus'],
];

/** A response is a function of the request and, unless the route is shared, of its user's state. */
export const handlerOf =
  (route, { state, tag }) =>
  (req, res, next) => {
    const { company, messages } = res.locals;
    const user = route.shared ? undefined : req.user?.id;
    const { version, working } = state.of(user);
    const page = (value) =>
      route.shared ? { value, company } : { value, company, user, version, messages };
    HANDLERS[route.handler]({ req, res, next, route, page, working, state, tag });
  };

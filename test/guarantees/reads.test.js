import { inspect, isDeepStrictEqual } from 'node:util';
import { createPrefetch } from 'forefetch';
import qs from 'qs';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import {
  compression,
  cookies as cookieParser,
  cors,
  usualMiddleware,
} from '../support/middleware.js';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';

const ID = 'x-company-id';
const ok = (req, res) => res.json({});
const nodeOf = (req) => req.raw ?? req;
const answer = (read) => (req, res) => res.json([read(req, res) ?? null]);
const early = (read) => (req, res, next) => ((res.locals.read = read(req)), next());
const fromLocals = answer((req, res) => res.locals.read);

const VALUE_READERS = {
  byName: (req) => req.headers[ID],
  'req.get': (req) => req.get('X-Company-Id'),
  spread: (req) => ({ ...req.headers })[ID],
  entries: (req) => Object.entries(req.headers).find(([name]) => name === ID)?.[1],
  structuredClone: (req) => structuredClone(req.headers)[ID],
  JSON: (req) => JSON.parse(JSON.stringify(req.headers))[ID],
  inspect: (req) => /'x-company-id': '(.*?)'/.exec(inspect(req.headers))?.[1],
  Headers: (req) => new Headers(req.headers).get(ID),
  headersDistinct: (req) => nodeOf(req).headersDistinct[ID]?.[0],
  rawHeaders: (req) => nodeOf(req).rawHeaders.find((_, at, all) => all[at - 1] === ID),
};
const PRESENCE_READERS = {
  in: (req) => ID in req.headers,
  hasOwn: (req) => Object.hasOwn(req.headers, ID),
  keys: (req) => Object.keys(req.headers).includes(ID),
};
const SENT = [{ [ID]: 'a' }, { [ID]: 'b' }, { [ID]: '' }, {}];

describe.each(ALL_SETUPS)('$name', (setup) => {
  /** `/a` prefetches `/b` with its own query. */
  const start = ({ kind = 'target', options, target, before = [], handler = ok } = {}) =>
    startSite(
      setup,
      { rules: rule('/a', { route: '/b', keepQuery: true }), ...options },
      (app, p) => {
        app.set('trust proxy', 1).set('query parser', 'extended');
        app.use(bearer, before);
        app.get('/a', p.trigger(), ok);
        app.get('/b', p[kind](target), handler);
      },
    );

  /** A GET, and the storing that follows it. */
  async function read(site, headers, url = '/b') {
    const response = await site.get(url, headers);
    await site.idle();
    return response;
  }
  async function outcomes(site, ...requests) {
    const seen = [];
    for (const headers of requests) seen.push((await read(site, headers)).outcome);
    return seen.join(' ');
  }

  describe.each(['the handler', 'middleware'])('a header that %s reads', (place) => {
    const readers = { ...VALUE_READERS, ...PRESENCE_READERS };
    const reader = (req) => readers[req.query.how](req);
    const parts =
      place === 'middleware'
        ? { before: early(reader), handler: fromLocals }
        : { handler: answer(reader) };
    const expected = (how, sent) => [how in VALUE_READERS ? (sent[ID] ?? null) : ID in sent];

    test('keeps a prefetch for the value that it had, or for its absence', async () => {
      const site = await start(parts);
      for (const how in readers) {
        for (const own of [SENT[0], SENT[3]]) {
          const user = `${how}${ID in own}`;
          await site.trigger(`/a?how=${how}`, as(user, own));
          const others = SENT.filter(
            (sent) => !isDeepStrictEqual(expected(how, sent), expected(how, own)),
          );
          for (const sent of [...others, own]) {
            const { outcome, json } = await site.get(`/b?how=${how}`, as(user, sent));
            expect([outcome, json], how).toEqual([
              sent === own ? 'hit' : 'miss',
              expected(how, sent),
            ]);
          }
        }
      }
    });

    test.each([false, true, () => 'staff'])(
      'has variants in cache({ shared: %s })',
      async (shared) => {
        const site = await start({ ...parts, kind: 'cache', target: { shared } });
        // Before a shared route, headers turned into text are taken to be for a log.
        const isLog = (how) => shared && place === 'middleware' && /JSON|inspect/.test(how);
        for (const how of Object.keys(readers).filter((how) => !isLog(how))) {
          for (const [round, sent] of [...SENT, ...SENT].entries()) {
            const { outcome, json } = await site.get(`/b?how=${how}`, sent);
            expect(json, how).toEqual(expected(how, sent));
            if (round >= SENT.length) expect(outcome, how).not.toBe('miss');
          }
        }
      },
    );
  });

  test('a prefetch has the trigger’s headers, bar those of that one request, in all three forms', async () => {
    let seen;
    const handler = (req, res) => {
      seen ??= structuredClone([
        req.headers,
        nodeOf(req).rawHeaders,
        { ...nodeOf(req).headersDistinct },
      ]);
      res.end();
    };
    const site = await start({ handler });
    const carried = as('ann', {
      host: 'shop.test',
      cookie: 'sid=1; _ga=7',
      'user-agent': 'Phone',
      referer: '/x',
      'x-forwarded-for': '203.0.113.9',
      'time-zone': 'Asia/Tokyo',
    });
    const own = { 'if-none-match': '"1"', range: 'bytes=0-1', 'content-type': 'text/plain' };
    await site.trigger('/a', { ...carried, ...own, 'x-csrf-token': '1', 'idempotency-key': '2' });
    const [headers, raw, distinct] = seen;
    expect(headers).toEqual({ ...carried, 'prefetch-call': 'auto', 'sec-purpose': 'prefetch' });
    expect(raw).toEqual(Object.entries(headers).flat());
    expect(Object.entries(distinct)).toEqual(
      Object.entries(headers).map(([name, value]) => [name, [value]]),
    );
  });

  const cookies = (text) => ({ cookie: `sid=1; ${text}` });
  test.each([
    ['a version', (req) => req.get('X-API-Version'), 'x-api-version', '1', '2'],
    ['a fragment', (req) => Boolean(req.get('HX-Request')), 'hx-request', 'true', ''],
    ['a layout', (req) => /Phone/.test(req.get('User-Agent')), 'user-agent', 'Phone', 'Desk'],
    [
      'a type',
      (req) => req.accepts?.('json', 'html') ?? req.headers.accept,
      'accept',
      'text/html',
      'application/json',
    ],
    ['the way back', (req) => req.get('Referer'), 'referer', '/one', '/two'],
    ['an address', (req) => req.ip, 'x-forwarded-for', '203.0.113.1', '203.0.113.2'],
    ['an origin', (req) => req.get('Origin'), 'origin', 'https://a.test', 'https://b.test'],
    ['a language', (req) => req.cookies.lang, 'cookie', 'sid=1; lang=fr', 'sid=1; lang=de'],
  ])('%s is chosen for each request, with no Vary', async (_, choose, name, own, other) => {
    const options = { sessionCookies: ['sid'] };
    const site = await start({
      options,
      before: [cors(), cookieParser()],
      handler: answer(choose),
    });
    await site.trigger('/a', { [name]: own, 'x-unread': '1' });
    const [miss, hit, live] = [
      await site.get('/b', { [name]: other }),
      await site.get('/b', { [name]: own }),
      await site.get('/b', { [name]: own }),
    ];
    expect([miss.outcome, hit.outcome, hit.json]).toEqual(['miss', 'hit', live.json]);
    expect(miss.json).not.toEqual(hit.json);
  });

  test('a redirect to the Referer is never another page’s', async () => {
    const site = await start({
      kind: 'cache',
      handler: (req, res) => res.redirect(req.get('Referer')),
    });
    for (const referer of ['/one', '/two', '/one']) {
      expect((await read(site, { referer })).headers.location).toBe(referer);
    }
  });

  test('a later prefetch for another value takes the place of the first', async () => {
    const site = await start({ handler: answer(VALUE_READERS.byName) });
    for (const sent of SENT.slice(0, 2)) await site.trigger('/a', sent);
    expect(await site.get('/b', SENT[1])).toMatchObject({ outcome: 'hit', json: ['b'] });
  });

  test('a prefetch into cache() adds its variant, and a refresh renews its own', async () => {
    let runs = 0;
    const handler = answer((req) => req.get(ID) + ++runs);
    const site = await start({ kind: 'cache', target: { lifetime: 0, grace: '1m' }, handler });
    await read(site, SENT[0]);
    await read(site, SENT[1]);
    const seen = [];
    for (const at of [1, 1, 0]) seen.push(...(await read(site, SENT[at])).json);
    expect(seen).toEqual(['b2', 'b3', 'a1']);

    const fresh = await start({ kind: 'cache', handler });
    for (const sent of SENT) await fresh.trigger('/a', sent);
    expect(await outcomes(fresh, ...SENT)).toBe('hit hit hit hit');
  });

  test('a URL keeps a bounded number of variants, and the rest run live', async () => {
    const site = await start({ kind: 'cache', handler: answer(VALUE_READERS.byName) });
    for (let value = 0; value < 120; value++) {
      expect((await site.get('/b', { [ID]: value })).json).toEqual([String(value)]);
    }
    expect(site.seen('stored').length).toBeGreaterThan(25);
    expect(site.seen('stored').length).toBeLessThanOrEqual(33);
  });

  test.each(['target', 'cache'])('noise never counts at %s(), even when read', async (kind) => {
    const noise = (value) => ({
      ...Object.fromEntries(
        [
          'postman-token',
          'x-request-id',
          'traceparent',
          'cf-ray',
          'x-amzn-trace-id',
          'x-amz-cf-id',
        ].map((name) => [name, value]),
      ),
      ...cookies(`AWSALB=${value}; __cf_bm=${value}; ARRAffinity=${value}; _abck=${value}`),
      'X-Build-Token': value,
      'x-debug-session': value,
    });
    const options = { ignoreHeaders: ['X-BUILD-token', 'x-debug-*'], ignoreCookies: 'seen_*' };
    const handler = answer(
      (req) => [{ ...req.headers }, req.get('x-request-id'), req.get('cookie')].length,
    );
    const site = await start({ kind, options, handler });
    await site.trigger('/a', noise('1'));
    const sent = { ...noise('2'), referer: '/elsewhere' };
    expect(await outcomes(site, { ...sent, cookie: `${sent.cookie}; seen_at=2` })).toBe('hit');
  });

  test.each([
    ['header "x-nonce"', (value) => ({ 'x-nonce': value })],
    ['header "x-device-token"', (value) => ({ 'x-device-token': value })],
    ['cookie "seen"', (value) => ({ cookie: `seen=${value}` })],
  ])('the %s that keeps causing misses is named, once', async (name, sent) => {
    const site = await start({ handler: answer((req) => req.get('x-nonce')) });
    for (let round = 0; round < 12; round++) {
      await site.trigger('/a', as('ann', sent(`before${round}`)));
      await site.get('/b', as('ann', sent(`after${round}`)));
    }
    const said = new RegExp(`${name}.*ignoreHeaders.*ignoreCookies`);
    expect(site.logs).toMatchObject([{ level: 'warn', message: expect.stringMatching(said) }]);
    expect((await site.prefetch.stats()).problems).toMatchObject([
      { code: 'header-misses', message: expect.stringContaining(name) },
    ]);
  });

  test('behind the usual middleware, a shared entry serves other browsers and addresses', async () => {
    const before = [...usualMiddleware(), cookieParser()];
    const handler = (req, res) => res.send('x'.repeat(2000));
    const site = await start({ kind: 'cache', target: { shared: true }, before, handler });
    const client = (n, more) => ({
      'user-agent': `Browser ${n}`,
      'x-forwarded-for': `203.0.113.${n}`,
      origin: `https://${n}.test`,
      referer: `/${n}`,
      ...more,
    });
    const second = client(2, { 'accept-encoding': 'br', 'sec-ch-ua': '2', cookie: 'sid=2' });
    const third = client(3, as('ann', { 'x-app-build': '3' }));
    expect(await outcomes(site, client(1), second, third)).toBe('miss hit hit');
  });

  test('a compressor after cache() gives each client an encoding that it accepts', async () => {
    const handler = [compression(), (req, res) => res.send('x'.repeat(2000))];
    const site = await start({ kind: 'cache', handler });
    for (const encoding of ['gzip', 'identity', 'br', 'gzip']) {
      const { headers } = await read(site, { 'accept-encoding': encoding });
      expect(headers['content-encoding'] ?? 'identity').toBe(encoding);
    }
  });

  test.each([
    ['a parsed cookie', (req) => req.cookies.layout, 'cookie', 'layout=wide'],
    ['a language cookie', (req) => /lang=(\w+)/.exec(req.headers.cookie)?.[1], 'cookie', 'lang=fr'],
    ['a tenant', (req) => req.get('x-tenant-id'), 'x-tenant-id', 'acme'],
  ])(
    'a public entry made without %s is kept from a request that has it',
    async (_, choose, name, value) => {
      const parts = { before: cookieParser(), handler: answer(choose) };
      const site = await start({ kind: 'cache', target: { shared: true }, ...parts });
      const sent = { [name]: value };
      expect(await outcomes(site, {}, sent, sent, { cookie: 'sid=1' })).toBe('miss miss miss hit');
    },
  );

  test('URLs share an entry only if a query parser reads them alike', async () => {
    const search = (req) => req.originalUrl.split('?')[1];
    const handler = answer((req) => qs.parse(search(req), { comma: true, allowDots: true }));
    const site = await start({ kind: 'cache', handler });
    for (const [first, second, expected] of [
      ['order[name]=asc&order[date]=asc', 'order[date]=asc&order[name]=asc', 'miss'],
      ['by.name=1&by.date=1', 'by.date=1&by.name=1', 'miss'],
      ['f[a]=1&f=2', 'f=2&f[a]=1', 'miss'],
      ['t=a%2Cb', 't=a,b', 'miss'],
      ['s=a%3Bb', 's=a;b', 'miss'],
      ['k=[a]%3Db', 'k=[a]=b', 'miss'],
      ['p=a+b', 'p=a%2Bb', 'miss'],
      ['e', 'e=', 'miss'],
      ['q[a]=x+y&r=1', 'r=1&q%5Ba%5D=x%20y', 'hit'],
    ]) {
      await read(site, {}, `/b?${first}`);
      expect((await read(site, {}, `/b?${second}`)).outcome, second).toBe(expected);
    }
    await site.prefetch.invalidate({ urls: ['/b?t=a,b', '/b?order[name]=asc&order[date]=asc'] });
    for (const query of ['t=a%2Cb', 'order[date]=asc&order[name]=asc']) {
      expect((await read(site, {}, `/b?${query}`)).outcome).toBe('miss');
    }
  });

  test('the order of top-level keys counts for a handler that goes through them', async () => {
    const site = await start({ kind: 'cache', handler: answer((req) => Object.keys(req.query)) });
    for (const keys of ['ab', 'ba', 'ab']) {
      expect((await read(site, {}, `/b?${keys[0]}=1&${keys[1]}=1`)).json).toEqual([[...keys]]);
    }
    expect(site.seen('hit')).toHaveLength(1);
  });
});

test.each([
  [{ ignoreHeaders: ['x-*-id'] }, /"ignoreHeaders.0": expected a name, with \* only at its end/],
  [{ ignoreHeaders: 'Auth*' }, /do not cover Authorization/],
  [{ ignoreCookies: [1] }, /"ignoreCookies.0"/],
  [{ replicaLag: 'soon' }, /"replicaLag": expected a duration/],
])('%o is refused', (options, message) => {
  expect(() => createPrefetch({ rules: [], ...options })).toThrow(message);
});

test('headers that the app keeps stay its own request’s, however it has copied or wrapped them', async () => {
  const kept = [];
  const site = await startSite({ backend: 'embedded' }, {}, (app, prefetch) => {
    app.use(bearer, (req, res, next) => {
      const { headers } = req;
      const twin = Object.create(
        Object.getPrototypeOf(headers),
        Object.getOwnPropertyDescriptors(headers),
      );
      kept.push([headers, twin, Object.create(headers), new Proxy(headers, { get: Reflect.get })]);
      next();
    });
    app.get('/page', prefetch.cache(), (req, res) => res.json({}));
  });
  const users = ['ann', 'ann', 'bob', 'bob', 'cy'];
  for (const user of users) await site.get('/page', as(user));
  expect(kept.map((copies) => copies.map(({ authorization }) => authorization))).toEqual(
    users.map((user) => Array(4).fill(`Bearer ${user}`)),
  );
});

test('cache() on one id of a route is watched, though others of its shape have none', async () => {
  const site = await startSite({ backend: 'embedded' }, {}, (app, prefetch) => {
    app.get('/items/1', prefetch.cache(), (req, res) => res.json({}));
    app.get('/items/:id', (req, res) => res.json({}));
  });
  const read = async (agent) => (await site.get('/items/1', { 'user-agent': agent })).outcome;
  await site.get('/items/2');
  await read('a');
  await site.prefetch.clear();
  expect([await read('a'), await read('b')]).toEqual(['miss', 'hit']);
});

// One row for each cure that is printed. `says` is what the user reads, `broken` is a scene that
// provokes it, and each of `cured` changes that scene in one of the ways that the words allow.
// The parts of a scene are described in cures.test.js.
import { randomBytes, randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import flash from 'connect-flash';
import cookieParser from 'cookie-parser';
import csurf from 'csurf';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import session from 'express-session';
import Fastify from 'fastify';
import { cspNonce, csrfToken } from 'forefetch';
import forefetch from 'forefetch/fastify';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import pg from 'pg';
import { expect } from 'vitest';
import { as } from '../support/http.js';
import { bearer, rule, SECRET } from '../support/site.js';
import { createDatabase, openPool } from '../track/support.js';

const ann = as('ann');
const step = (act) => (req, res, next) => (act(req, res), next());
const always = (act) => (app) => app.use(step(act));
const unlessPrefetch = (act) => (app, p) =>
  app.use(
    '/next',
    step((req, res) => p.isPrefetch(req) || act(req, res)),
  );
const sends = (name, value) => (req, res) => res.set(name, value).json({});
const plain = (req, res) => res.json({});
const sessions = (store) =>
  session({ secret: SECRET, resave: false, saveUninitialized: false, store });
const target = (options) => (p) => p.target(options);
const cache = (options) => (p) => p.cache(options);
const to = (fields, trigger = '/start') => rule(trigger, { route: '/next', ...fields });
const POST = { method: 'POST', route: '/start' };

/** The trigger with the first headers, and then the target with the second. */
const visitWith =
  (first, second = first, path = '/next') =>
  async (site) => {
    await site.trigger('/start', { ...ann, ...first });
    return site.get(path, { ...ann, ...second });
  };

/** `between` happens after the prefetch, and before the client asks. */
const visitAround = (between) => async (site) => {
  const { cookie } = await site.trigger('/start', ann);
  const headers = cookie ? { ...ann, cookie } : ann;
  await between(site, headers);
  return site.get('/next', headers);
};
const visitWithCookies = visitAround(() => undefined);

const postAfterStart = (body) => async (site) => {
  await site.trigger('/start', ann);
  return site.post('/next', ann, body);
};
const searchScene = (fields) => ({
  rules: to(fields),
  before: (app, p) => app.post('/next', express.json(), p.readOnly(), p.target(), plain),
  visit: postAfterStart({ q: 'tea' }),
});

const query = 'query Order { order }';
const graphQLScene = (result) => ({
  rules: to({ method: 'POST', operation: 'Order', document: query }),
  before: (app, p) => app.post('/next', p.graphql(), p.target(), (req, res) => res.json(result)),
  visit: postAfterStart({ query }),
});

const chainOf = (follow) => [
  to({ follow }),
  { rules: [{ trigger: { route: '/next' }, targets: [{ route: '/other' }] }] },
];

const tokenLogin = {
  rules: to({}, POST),
  async visit(site) {
    await site.post('/start');
    await site.idle();
    return site.get('/next', ann);
  },
};
const withBearerToken = {
  rules: to({ headers: { authorization: { strategy: 'bearerToken', path: '$.token' } } }, POST),
};

/** Passport begins a new session at login, so csurf and connect-flash find it empty. */
const passportApp = (atLogin) => ({
  rules: rule({ method: 'POST', route: '/login' }, '/next'),
  before(app, p) {
    const passport = new Passport();
    passport.use(new Strategy((id, password, done) => done(null, password === 'open' && { id })));
    passport.serializeUser(({ id }, done) => done(null, id));
    passport.deserializeUser((id, done) => done(null, { id }));
    app.use(express.json(), sessions(), passport.session(), csurf(), flash());
    app.use(
      step((req, res) => {
        res.locals.csrfToken = req.csrfToken();
        res.locals.messages = req.flash('info');
      }),
    );
    app.get('/login', (req, res) => res.json(res.locals));
    app.post('/login', p.trigger(), passport.authenticate('local'), (req, res) => {
      atLogin(req);
      res.redirect('/next');
    });
    app.post('/save', plain);
  },
  handler: (req, res) => res.json(res.locals),
  async visit(site) {
    const form = await site.get('/login');
    const fields = { username: 'ann', password: 'open', _csrf: form.json.csrfToken };
    const { cookie } = await site.post('/login', { cookie: form.cookie }, fields);
    await site.idle();
    const page = await site.get('/next', { cookie });
    // A hit is worth nothing if the token in its form is refused.
    const saved = await site.post('/save', { cookie }, { _csrf: page.json.csrfToken });
    return saved.status === 200 ? page : saved;
  },
});

const sessionLogin = (store) => ({
  backend: 'redis',
  before: (app) => app.use(sessions(store)),
  start: (req, res) => res.json((req.session.user = 'ann')),
  mark: (p) => [(req, res, next) => (req.session.user ? next() : res.sendStatus(401)), p.target()],
  visit: visitWithCookies,
});

/** Fastify rewrites a URL before its first hook, so the engine cannot see which headers that reads. */
async function rewritingApp(_setup, options) {
  const rewriteUrl = ({ url, headers }) =>
    url === '/next' ? `/${headers['x-edition'] ?? 'old'}` : url;
  const app = await Fastify({ rewriteUrl }).register(forefetch, options);
  const { prefetch, server } = app;
  app.get('/start', { preHandler: prefetch.trigger() }, async () => ({}));
  for (const path of ['/old', '/new'])
    app.get(path, { preHandler: prefetch.target() }, async () => ({ path }));
  await app.listen({ port: 0, host: '127.0.0.1' });
  return { app, server, prefetch, stop: () => app.close() };
}

const newCookie = (req, res) => res.cookie('seen', randomUUID());
const slow = (ms) => (req, res) => sleep(ms).then(() => res.json({}));
const readsHeader = (req, res) => res.json({ has: req.get('x-view') !== undefined });
const lateAuth = { auth: [], mark: (p) => [p.target(), bearer] };
const withoutTarget = { rules: rule('/start', '/other'), visit: visitWith({}, {}, '/other') };
const port = (req) => req.socket.remotePort ?? 'none';
const user = (req) => req.user.id;
const otherProcess = (overrides) => ({
  backend: 'redis',
  prepare: (site) => site.another(overrides),
});
const noWorker = { backend: 'redis', worker: false };
const rotates = (req, res) => res.cookie('token', randomUUID());

const NOT_STORED = [
  {
    says: 'it changes the session. Start what it adds in the login handler: call req.csrfToken() for csurf, and set req.session.flash ??= {} for connect-flash.',
    broken: passportApp(() => undefined),
    cured: [
      passportApp((req) => {
        req.csrfToken();
        req.session.flash ??= {};
      }),
    ],
  },
  {
    says: 'Keep values that change on every request out of the session.',
    broken: {
      before: (app) =>
        app.use(
          sessions(),
          step((req) => (req.session.seen = randomUUID())),
        ),
      visit: visitWithCookies,
    },
    cured: [
      {
        before: (app) =>
          app.use(
            sessions(),
            step((req) => (req.seen = randomUUID())),
          ),
      },
    ],
  },
  {
    says: 'it answers 404. Check the URL that the rule builds, with "forefetch explain".',
    broken: {
      rules: to({ query: { id: 0 } }),
      handler: (req, res) => res.status(req.query.id === '1' ? 200 : 404).json({}),
      visit: visitWith({}, {}, '/next?id=0'),
    },
    cured: [{ rules: to({ query: { id: 1 } }), visit: visitWith({}, {}, '/next?id=1') }],
  },
  ...[
    ['is not text, JSON or XML', 'image/png'],
    ['is an event stream', 'text/event-stream'],
  ].map(([what, type]) => ({
    says: `it ${what}. Take it out of the rules.`,
    broken: { rules: rule('/start', '/next', '/other'), handler: sends('Content-Type', type) },
    cured: [withoutTarget],
  })),
  {
    says: 'it is too large to store. Raise "maxSize".',
    broken: { maxSize: '1kb', handler: (req, res) => res.json('x'.repeat(2000)) },
    cured: [{ maxSize: '4kb' }],
  },
  {
    says: 'Set the cookie in middleware before target(), and not when isPrefetch(req) is true.',
    broken: { handler: (req, res) => newCookie(req, res).json({}) },
    cured: [{ before: unlessPrefetch(newCookie), handler: plain }],
  },
  {
    says: 'If the response may be kept for a moment, remove that header or set it before target().',
    broken: { handler: sends('Cache-Control', 'no-store') },
    cured: [
      { handler: plain },
      { handler: plain, before: always((req, res) => res.set('Cache-Control', 'no-store')) },
    ],
  },
  {
    says: 'If an older response will do, send a longer max-age, or give cache() a "lifetime" or target() a "ttl".',
    broken: { mark: cache({ shared: true }), handler: sends('Cache-Control', 'no-cache') },
    cured: [
      { handler: sends('Cache-Control', 'max-age=60') },
      { mark: cache({ shared: true, lifetime: '1m' }) },
      { mark: target({ shared: true, ttl: '1m' }) },
    ],
  },
  {
    says: 'Put that middleware before target() or cache(), or give the route noCache().',
    broken: { mark: (p) => [p.target(), plain, step(() => undefined)] },
    cured: [{ mark: target() }],
  },
  {
    says: 'Flush them in the handler, or put noCache() on the route.',
    broken: {
      before: (app) =>
        app.use(
          '/next',
          step((req, res) => res.flushHeaders()),
        ),
      handler: (req, res) => res.end('text'),
    },
    cured: [{ before: undefined, handler: (req, res) => (res.flushHeaders(), res.end('text')) }],
  },
  {
    says: 'If it varies only on headers, name them in place of the star.',
    broken: { handler: sends('Vary', '*') },
    cured: [{ handler: sends('Vary', 'X-View') }],
  },
  {
    says: 'Remove "shared". Remove the header instead only if everybody gets the same response.',
    broken: { mark: target({ shared: true }), handler: sends('Cache-Control', 'private') },
    cured: [{ mark: target() }, { handler: plain }],
  },
  {
    says: 'Use cache() with the cspNonce replacer.',
    broken: {
      before: always((req, res) => {
        res.locals.nonce = randomUUID();
        res.set('Content-Security-Policy', `script-src 'nonce-${res.locals.nonce}'`);
      }),
      handler: (req, res) => res.send(`<script nonce="${res.locals.nonce}"></script>`),
    },
    cured: [{ mark: cache({ replacers: [cspNonce] }) }],
  },
  {
    says: 'If it is a CSRF secret, set it on the trigger’s route too.',
    broken: {
      before: (app) => app.use('/next', cookieParser(), csurf({ cookie: true })),
      handler: (req, res) => res.json(req.csrfToken()),
      visit: visitWithCookies,
    },
    cured: [
      { before: (app) => app.use(['/start', '/next'], cookieParser(), csurf({ cookie: true })) },
    ],
  },
  {
    says: 'Otherwise do not set it when isPrefetch(req) is true.',
    broken: { before: (app) => app.use('/next', step(newCookie)) },
    cured: [{ before: unlessPrefetch(newCookie) }],
  },
  {
    says: 'Put target() or cache() after auth.',
    broken: lateAuth,
    cured: [{ mark: (p) => [bearer, p.target()] }],
  },
  {
    says: 'Only if all users of a group get the same response, use shared: (req) => group.',
    broken: { auth: step((req) => (req.user = { id: 'ann' })), mark: target({ shared: true }) },
    cured: [{ mark: target({ shared: () => 'staff' }) }],
  },
  {
    says: 'Put target() after auth: what follows it does not run on a hit.',
    broken: lateAuth,
    cured: [{ mark: (p) => [bearer, p.target()] }],
  },
  {
    says: 'Send as many bytes as that header says.',
    broken: {
      handler: (req, res) => res.type('text').set('Content-Length', '4').end('ab'),
      visit: (site) => site.trigger('/start', ann),
    },
    cured: [
      {
        handler: (req, res) => res.type('text').set('Content-Length', '4').end('abcd'),
        visit: visitWith(),
      },
    ],
  },
  {
    says: 'Write it unescaped, and only in the body.',
    broken: {
      before: always((req, res) => (res.locals.csrfToken = randomUUID())),
      mark: cache({ replacers: [csrfToken] }),
      handler: (req, res) => res.set('X-Form', res.locals.csrfToken).send(res.locals.csrfToken),
    },
    cured: [{ handler: (req, res) => res.send(res.locals.csrfToken) }],
  },
  ...[{ when: () => false }, { storeIf: () => false }, { lifetime: () => 0 }].map((options) => ({
    says: 'Check "when", "storeIf" and "lifetime".',
    broken: { mark: cache(options) },
    cured: [{ mark: cache({ when: () => true, storeIf: () => true, lifetime: () => 60 }) }],
  })),
  {
    says: 'is not behind target() or cache(). If its handler only reads, add one; "forefetch check --app" finds these.',
    broken: { mark: () => [] },
    cured: [{ mark: target() }, { mark: cache() }],
  },
  {
    says: 'If a wrapper, a guard route or a function hides its target(), it is prefetched once a live request has reached it.',
    broken: {
      mark(p) {
        const hidden = p.target();
        return (req, res, next) => hidden(req, res, next);
      },
      visit: (site) => site.trigger('/start', ann),
    },
    cured: [{ prepare: (site) => site.get('/next', as('bob')), visit: visitWith() }],
  },
  {
    says: 'times out. Raise "timeout", or use cache({ async }).',
    broken: { timeout: '50ms', handler: slow(120) },
    cured: [{ timeout: '10s' }, { mark: cache({ async: true }) }],
  },
  {
    says: 'The prefetch lacks a credential or a session. After a token login, give the target a bearerToken header; keep sessions where workers can read them.',
    broken: {
      ...tokenLogin,
      mark: (p) => [(req, res, next) => (req.user ? next() : res.sendStatus(401)), p.target()],
    },
    cured: [withBearerToken],
  },
  {
    says: 'keep sessions where workers can read them.',
    broken: sessionLogin(),
    cured: [sessionLogin(new session.MemoryStore())],
  },
  {
    says: 'Have the rate limiter skip when isPrefetch(req) is true.',
    broken: { before: (app) => app.use('/next', rateLimit({ limit: 1 })) },
    cured: [{ before: (app, p) => app.use('/next', rateLimit({ limit: 1, skip: p.isPrefetch })) }],
  },
  {
    says: 'See the error in the worker’s log.',
    logs: 'the column is missing',
    broken: { debug: false, handler: () => Promise.reject(new Error('the column is missing')) },
    cured: [{ handler: plain }],
  },
];

const MISSED = [
  {
    says: 'If that is common, add workers.',
    broken: {
      ...noWorker,
      visit: (site) => site.get('/start', ann).then(() => site.get('/next', ann)),
    },
    cured: [{ prepare: (site) => site.addWorker(), visit: visitWith() }],
  },
  {
    says: 'Is a worker running?',
    broken: { ...noWorker, deadline: '100ms' },
    cured: [{ worker: true, deadline: '5s' }],
  },
  {
    says: 'If an older response will do, raise "ttl", or the "lifetime" of cache().',
    broken: { ttl: '20ms', visit: visitAround(() => sleep(60)) },
    cured: [{ ttl: '1m' }, { mark: cache({ lifetime: '1m' }) }],
  },
  {
    says: 'target() serves it once. If the same response may be served again, use cache().',
    broken: { visit: visitAround((site) => site.get('/next', ann)) },
    cured: [{ mark: cache() }],
  },
  {
    says: 'Mark a POST that changes nothing with readOnly().',
    broken: {
      before: (app) => app.post('/search', plain),
      visit: visitAround((site) => site.post('/search', ann)),
    },
    cured: [{ before: (app, p) => app.post('/search', p.readOnly(), plain) }],
  },
  {
    says: 'Mend the query or its resolver: a failure is never stored.',
    broken: graphQLScene({ errors: [{ message: 'No.' }] }),
    cured: [graphQLScene({ data: {} })],
  },
  {
    says: 'Give the target the "body" or "variables" that the client sends, and no "document".',
    broken: searchScene({ body: { q: 'other' } }),
    cured: [searchScene({ body: { q: 'tea' } })],
  },
  {
    says: 'Give the target the "method" that the client uses.',
    broken: searchScene({}),
    cured: [searchScene({ method: 'POST', body: { q: 'tea' } })],
  },
  {
    says: 'Point "tagsFrom" at ids, or give the whole list one tag that every write to it drops.',
    broken: {
      mark: target({ tagsFrom: { item: '$' } }),
      handler: (req, res) => res.json({ id: 1 }),
    },
    cured: [
      { mark: target({ tagsFrom: { item: '$.id' } }) },
      { mark: target({ tags: ['items'] }) },
    ],
  },
  {
    says: 'Give the store more memory.',
    broken: {
      maxSize: '64kb',
      maxMemory: '256kb',
      rules: to({ keepQuery: true }),
      handler: (req, res) => res.json(randomBytes(45_000).toString('base64')),
      visit: visitAround(async (site) => {
        for (let n = 0; n < 5; n++) await site.trigger(`/start?n=${n}`, ann);
      }),
    },
    cured: [{ maxMemory: '1mb' }],
  },
  {
    says: 'If it was requested, check that it has trigger().',
    broken: { before: (app) => app.get('/start', plain) },
    cured: [{ before: (app, p) => app.get('/start', p.trigger(), plain) }],
  },
  {
    says: 'Send them in one order.',
    broken: {
      rules: to({ query: { a: 1, b: 2 } }),
      handler: (req, res) => res.json(Object.keys(req.query)),
      visit: visitWith({}, {}, '/next?b=2&a=1'),
    },
    cured: [{ visit: visitWith({}, {}, '/next?a=1&b=2') }],
  },
  ...[readsHeader, sends('Vary', 'X-View')].map((handler) => ({
    says: 'Only if it is no credential and changes no response of any route, list it in "ignoreHeaders".',
    broken: { handler, visit: visitWith({ 'x-view': 'a' }, { 'x-view': 'b' }) },
    cured: [{ ignoreHeaders: ['x-view'] }],
  })),
  {
    says: 'Only if it is no credential and changes no response of any route, list it in "ignoreCookies".',
    broken: {
      sessionCookies: ['sid'],
      before: (app) => app.use(cookieParser()),
      visit: visitWith({ cookie: 'tab=a' }, { cookie: 'tab=b' }),
    },
    cured: [{ ignoreCookies: ['tab'] }],
  },
  {
    says: 'If no middleware reads cookies, you can instead name the credentials in "sessionCookies".',
    broken: { visit: visitWith({ cookie: 'tab=a' }, { cookie: 'tab=b' }) },
    cured: [{ sessionCookies: ['sid'] }],
  },
  {
    says: 'cookie "tab". Only if it is no credential and changes no response of any route, list it in "ignoreCookies".',
    broken: {
      before: (app) => app.use(cookieParser()),
      visit: visitWith({ cookie: 'tab=a' }, { cookie: 'tab=b' }),
    },
    cured: [{ ignoreCookies: ['tab'] }],
  },
  {
    says: 'If clients always send it, give the target "keepQuery" or "query".',
    broken: {
      async visit(site) {
        await site.trigger('/start?sort=new', ann);
        return site.get('/next?sort=new', ann);
      },
    },
    cured: [{ rules: to({ keepQuery: true }) }, { rules: to({ query: { sort: 'new' } }) }],
  },
  {
    says: 'Only if it changes nothing in the response, list it in "ignoreQuery" of cache().',
    broken: { visit: visitWith({}, {}, '/next?utm_source=mail') },
    cured: [{ mark: cache({ ignoreQuery: ['utm_*'] }) }],
  },
  {
    says: 'Responses may depend on it, so have the client send the same value with the request before.',
    broken: { visit: visitWith({ cookie: 'lang=en' }, { cookie: 'lang=de' }) },
    cured: [{ visit: visitWith({ cookie: 'lang=de' }) }],
  },
  {
    says: 'Send it with the trigger too, or set it in the target’s "headers".',
    broken: { visit: visitWith({}, { 'accept-language': 'de' }) },
    cured: [
      { visit: visitWith({ 'accept-language': 'de' }) },
      { rules: to({ headers: { 'accept-language': 'de' } }) },
    ],
  },
  {
    says: 'After a login, give the target "headers" with the bearerToken strategy.',
    broken: tokenLogin,
    cured: [withBearerToken],
  },
  {
    says: 'Something changed the session after the prefetch ran. Make that change before the trigger answers, or keep it out of the session.',
    broken: {
      before: (app) =>
        app.use(sessions()).get('/tour', (req, res) => res.json((req.session.toured = true))),
      start: (req, res) => res.json((req.session.user = 'ann')),
      visit: visitAround((site, headers) => site.get('/tour', headers)),
    },
    cured: [
      { start: (req, res) => res.json(Object.assign(req.session, { user: 'ann', toured: true })) },
      { before: (app) => app.use(sessions()).get('/tour', plain) },
    ],
  },
  {
    says: 'Check "identify", and that auth runs in the worker as it does here.',
    broken: { auth: [], before: unlessPrefetch((req) => (req.user = { id: 'ann' })) },
    cured: [{ before: always((req) => (req.user = { id: 'ann' })) }],
  },
  {
    says: 'If the response depends on nothing more, have shared() read only what a prefetch has too, such as the user.',
    broken: { mark: target({ shared: port }) },
    cured: [{ mark: target({ shared: user }) }],
  },
  {
    says: 'If the response depends on nothing more, have key() read only what a prefetch has too, such as the user.',
    broken: { mark: cache({ key: port }) },
    cured: [{ mark: cache({ key: user }) }],
  },
  {
    says: 'Have your proxy send the same X-Forwarded-Proto with every request.',
    broken: {
      before: (app) => app.set('trust proxy', 'loopback'),
      visit: visitWith({ 'x-forwarded-proto': 'https' }, {}),
    },
    cured: [{ visit: visitWith({ 'x-forwarded-proto': 'https' }) }],
  },
  {
    says: 'The two met different routes: check their constraints, and any rewriting of the URL.',
    broken: {
      launch: rewritingApp,
      prepare: (site) => site.get('/next'),
      visit: visitWith({}, { 'x-edition': 'new' }),
    },
    cured: [{ visit: visitWith({ 'x-edition': 'new' }) }],
  },
];

const changing = (header, prefix) => (site) =>
  visitWith({ [header]: prefix + randomUUID() }, { [header]: prefix + randomUUID() })(site);

const PROBLEMS = [
  ...[
    [
      'header "x-view"',
      { handler: readsHeader, visit: changing('x-view', '') },
      { ignoreHeaders: ['x-view'] },
    ],
    ['cookie "tab"', { visit: changing('cookie', 'tab=') }, { ignoreCookies: ['tab'] }],
  ].map(([name, broken, cured]) => ({
    says: `The ${name} keeps causing misses: its value differs between requests. Only if it never changes a response and is no credential, list it: headers in "ignoreHeaders", cookies in "ignoreCookies". It was last seen at /next.`,
    broken,
    cured: [cured],
  })),
  {
    says: 'A prefetch of /next made the app replace the cookie "token", which the client may still need. Prefetches that carry it are stopped. Do not rotate it when prefetch.isPrefetch(req) is true, and restart.',
    broken: {
      before: (app) => app.use('/next', step(rotates)),
      visit: visitWith({ cookie: 'token=a' }),
    },
    cured: [{ before: unlessPrefetch(rotates) }],
  },
  {
    says: 'and restart. Only if it is no credential and changes no response of any route, list it in "ignoreCookies".',
    broken: {
      before: (app) => app.use('/next', step(newCookie)),
      visit: visitWith({ cookie: 'seen=a' }),
    },
    cured: [{ ignoreCookies: ['seen'] }],
  },
  {
    says: 'Prefetching is disabled. See the "enabled" option and PREFETCH_ENABLED.',
    broken: { enabled: false },
    cured: [{ enabled: true }],
  },
  {
    says: 'No worker is running. Start "forefetch worker --app <module>", or call startWorker().',
    broken: { ...noWorker, visit: (site) => site.get('/next', ann) },
    cured: [{ prepare: (site) => site.prefetch.startWorker(), visit: visitWith() }],
  },
  {
    says: 'A process has another secret, so its writes do not drop this one’s entries. Give every process the same PREFETCH_SECRET, or each app its own "prefix".',
    broken: otherProcess({ secret: `another-${SECRET}` }),
    cured: [otherProcess({}), otherProcess({ secret: `another-${SECRET}`, prefix: randomUUID() })],
  },
  {
    says: 'The processes have different rules. During a deploy this passes. Otherwise give them the same rule files.',
    broken: otherProcess({ rules: [] }),
    cured: [otherProcess({})],
  },
  {
    says: 'A version of the app has no worker, so nothing is prefetched for it. Start a worker with the same PREFETCH_VERSION.',
    broken: otherProcess({ version: 'next' }),
    cured: [otherProcess({})],
  },
  {
    says: 'Jobs were dropped in the last minute because no worker had room. Add workers, or raise "concurrency".',
    broken: {
      concurrency: 1,
      deadline: '300ms',
      handler: slow(400),
      async visit(site) {
        const users = ['ann', 'bob', 'cy'].map((name) => as(name));
        for (const headers of users) await site.get('/start', headers);
        await site.idle();
        const answers = await Promise.all(users.map((headers) => site.get('/next', headers)));
        return answers.find(({ outcome }) => outcome !== 'hit') ?? answers[0];
      },
    },
    cured: [{ concurrency: 3 }],
  },
  {
    says: 'The target /other of "test" is throttled: its prefetches go unused. Remove it or narrow it with "when". If clients do ask for it, set debug: true to see why they miss.',
    broken: {
      governor: { sample: 10 },
      ttl: '20ms',
      mark: target({ ttl: '1m' }),
      rules: rule('/start', '/next', '/other'),
      async visit(site) {
        const headers = as(randomUUID());
        await site.trigger('/start', headers);
        return site.get('/next', headers);
      },
    },
    cured: [
      { rules: to() },
      {
        rules: rule('/start', '/next', {
          route: '/other',
          when: { strategy: 'fromQuery', key: 'more' },
        }),
      },
    ],
  },
  {
    says: 'Lower "follow" on the target that leads to it. A client’s own request still starts it.',
    broken: {
      governor: { sample: 10 },
      ttl: '20ms',
      mark: target({ ttl: '1m' }),
      rules: chainOf(1),
      async visit(site) {
        const headers = as(randomUUID());
        await site.trigger('/start', headers);
        return site.get('/next', headers);
      },
    },
    cured: [{ rules: chainOf(0) }],
  },
];

/** A new user hints `urls`, and then asks for `/next`. */
const hinting = (urls, before) => ({
  rules: [],
  before(app, p) {
    app.post('/hints', p.signal());
    before?.(app, p);
  },
  async visit(site) {
    const headers = as(randomUUID());
    await site.post('/hints', headers, { urls });
    await site.idle();
    return site.get('/next', headers);
  },
});
const withFile = (mark) =>
  hinting(['/next', '/file'], (app, p) =>
    app.get('/file', ...mark(p), sends('Content-Type', 'image/png')),
  );

const HINTED = [
  ...[
    [400, 'If clients get another answer, see what the prefetch lacks.'],
    [401, 'If the client is allowed there, the prefetch lacks a credential or a session.'],
  ].map(([status, advice]) => ({
    says: `The hinted prefetch of /next always answers ${status}. ${advice}`,
    broken: { ...hinting(['/next']), handler: (req, res) => res.status(status).json({}) },
    cured: [{ handler: plain }],
  })),
  {
    says: 'The hinted prefetch of /file is not text, JSON or XML. Take target() or cache() off its route.',
    broken: withFile((p) => [p.target()]),
    cured: [withFile(() => [])],
  },
  {
    says: 'The hinted prefetch of /other is throttled: its prefetches go unused. Hint only what the client is about to ask for.',
    broken: {
      ...hinting(['/next', '/other']),
      governor: { sample: 10 },
      ttl: '20ms',
      mark: target({ ttl: '1m' }),
    },
    cured: [hinting(['/next'])],
  },
];

/** `/next` runs `text` on a database of its own. `then` is given the site, and a function that runs it. */
function querying(text, track, then) {
  let pool;
  const query = () => pool.query(text);
  return {
    track: { drivers: [pg], ...track },
    handler: async (req, res) => res.json((await query()).rows),
    async prepare(site) {
      pool = openPool(
        await createDatabase('CREATE TABLE visits AS SELECT generate_series(1, 20000) n'),
      );
      await then?.(site, query);
    },
  };
}

const VISIT = 'INSERT INTO visits VALUES (0)';

async function ageResult({ prefetch }, query) {
  const reused = () => query().then(async () => (await prefetch.stats()).reuse?.reused);
  await expect.poll(reused).toBeGreaterThan(0);
  await sleep(50);
}

const TRACKED = [
  {
    says: 'it writes to the database. See the problem that names the statement.',
    broken: querying(VISIT),
    cured: [{ handler: plain }],
  },
  {
    says: 'Keep the lifetime of reuse below the route’s. Otherwise look for commits whose connection was lost, or for a handler that outlasts 10,000 queries.',
    broken: {
      ...querying('SELECT sum(n) FROM visits', { reuse: { lifetime: '10m' } }, ageResult),
      mark: target({ ttl: '20ms' }),
    },
    cured: [{ mark: target({ ttl: '1h' }) }],
  },
];

export const CURES = [...NOT_STORED, ...MISSED, ...PROBLEMS, ...HINTED, ...TRACKED];

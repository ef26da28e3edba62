// Turns a seed into an app and its traffic, as plain data that names no framework.
import { addFeatures } from './features.js';
import { pick, seeded, shuffled } from '../../../bench/soak/random.js';

const MIDDLEWARE = [
  ...['cors', 'helmet', 'compression', 'cookies', 'session', 'pino', 'morgan'],
  ...['methodOverride', 'rateLimit', 'company', 'requestId'],
];
const SETTINGS = [
  ...['strictRouting', 'caseSensitiveRouting', 'nestedQuery', 'commaQuery'],
  ...['trustProxy', 'noEtag', 'prettyJson'],
];

/** What these send depends on nobody's state, so their routes may be shared. */
const PUBLIC_HANDLERS = [
  ...['plain', 'large', 'stream', 'headerByName', 'headerByMethod', 'headerPresence', 'accepts'],
  ...['rawHeaders', 'headersDistinct', 'headerCopy', 'cookie', 'query', 'redirectBack'],
];
const PRIVATE_HANDLERS = ['accepted', 'failBefore', 'failAfter', 'lateStatus'];
const SESSION_HANDLERS = ['sessionRead', 'sessionChange', 'flash'];

/** The values that a client may send for each header. Undefined leaves it out. */
const HEADERS = {
  'x-company-id': [undefined, 'acme', 'globex', '', 'acme, globex', ['acme', 'globex']],
  'time-zone': [undefined, 'Europe/Oslo', 'Asia/Tokyo'],
  'hx-request': [undefined, 'true'],
  'user-agent': ['Desktop/1.0', 'Mobile/2.0'],
  accept: [undefined, '*/*', 'application/json', 'text/html'],
  'accept-language': [undefined, 'en', 'de'],
  'accept-encoding': [undefined, 'gzip', 'br'],
  origin: [undefined, 'https://a.test', 'https://b.test'],
  referer: [undefined, 'http://shop.test/cart', 'http://shop.test/search'],
  'x-forwarded-for': [undefined, '192.0.2.1', '192.0.2.2'],
  cookie: [undefined, 'lang=en', 'lang=de'],
};
const READ_HEADERS = ['x-company-id', 'time-zone', 'hx-request', 'user-agent', 'origin'];

/** Each group's queries look alike, though a parser may tell them apart. */
const QUERIES = [
  ['order[name]=asc&order[date]=asc', 'order[date]=asc&order[name]=asc'],
  ['t=a%2Cb', 't=a,b', 't=a&t=b', 't=b&t=a'],
  ['q=a+b', 'q=a%20b', 'q=a%2Bb'],
  ['q', 'q=', ''],
  ['a=1&b=2', 'b=2&a=1'],
];

/** A name before the dot is a user, and the whole name one of their devices. */
const CLIENTS = ['ann.laptop', 'ann.phone', 'bob.laptop', 'guest'];

const ROUTES = 6;
const VISITS = 9;

function diceOf(...names) {
  const random = seeded(...names);
  return {
    chance: (share) => random() < share,
    pick: (list) => pick(random, list),
    some: (list, share) => shuffled(random, list).filter(() => random() < share),
  };
}

function planApp({ chance, pick, some }) {
  const middleware = some(MIDDLEWARE, 0.6);
  const insert = (name, from) => {
    const places = [...middleware.keys(), middleware.length].slice(from);
    middleware.splice(pick(places), 0, name);
  };
  const hasSession = middleware.includes('session');
  if (hasSession && chance(0.6)) insert('flash', middleware.indexOf('session') + 1);
  const authEverywhere = chance(0.7);
  if (authEverywhere) insert('auth', 0);

  const handlers = [...PUBLIC_HANDLERS, ...PRIVATE_HANDLERS];
  if (hasSession) handlers.push(...SESSION_HANDLERS, ...SESSION_HANDLERS);
  const routes = Array.from({ length: ROUTES }, (_, index) => {
    const handler = pick(handlers);
    const shared = PUBLIC_HANDLERS.includes(handler) && chance(0.2);
    const guard = shared ? [] : some(['bearerGuard', 'userGuard'], 0.2);
    const auth = authEverywhere || shared ? guard : ['auth', ...guard];
    const authIsLate = !authEverywhere && chance(0.15);
    return {
      path: `/route${index}`,
      handler,
      header: pick(READ_HEADERS),
      style: pick([0, 1, 2, 3]),
      behind: pick(['target', 'cache']),
      shared,
      before: authIsLate ? [] : auth,
      after: [...(authIsLate ? auth : []), ...some(['cors', 'compression', 'company'], 0.05)],
    };
  });
  const options = chance(0.3) ? { sessionCookies: ['connect.sid'] } : {};
  return { settings: some(SETTINGS, 0.35), middleware, routes, options };
}

function planSteps({ chance, pick }, { routes }) {
  const anyHeaders = () =>
    Object.fromEntries(Object.entries(HEADERS).map(([name, values]) => [name, pick(values)]));
  const habits = Object.fromEntries(CLIENTS.map((client) => [client, anyHeaders()]));
  const steps = [];

  function request(about, client, method, url, changed = {}) {
    const noise = chance(0.3) && { [pick(['x-request-id', 'postman-token'])]: `n${steps.length}` };
    const headers = { ...habits[client], ...noise, ...changed };
    const step = { about, client, method, url, headers };
    steps.push(step);
    return step;
  }

  function write(client) {
    const [about, method, url, headers] = pick([
      ['write', 'POST', '/data'],
      ['write', 'PUT', '/data'],
      ['guardedWrite', 'DELETE', '/data'],
      ['overriddenWrite', 'GET', '/data?_method=PUT'],
      ['overriddenWrite', 'GET', '/data', { 'x-http-method-override': 'PUT' }],
      ['overriddenWrite', 'POST', '/data?_method=DELETE'],
      ['failedWrite', 'POST', '/data?fail'],
      ['logout', 'POST', '/logout'],
      ['message', 'POST', '/message'],
      ['message', 'POST', '/message'],
    ]);
    request(about, client, method, url, headers).waits = chance(0.8);
  }

  function read(client, route, query) {
    const changed = {};
    if (chance(0.4)) {
      const relevant = { accepts: 'accept', redirectBack: 'referer', cookie: 'cookie' };
      const name = chance(0.6)
        ? (relevant[route.handler] ?? route.header)
        : pick(Object.keys(HEADERS));
      changed[name] = pick(HEADERS[name]);
    }
    const path = chance(0.08) ? pick([`${route.path}/`, route.path.toUpperCase()]) : route.path;
    const about = path === route.path ? route.handler : 'routing';
    const method = chance(0.06) ? 'HEAD' : 'GET';
    request(about, client, method, query ? `${path}?${query}` : path, changed).revalidates =
      chance(0.12);
  }

  for (let visit = 0; visit < VISITS; visit++) {
    const visitor = pick(CLIENTS);
    const someone = () => (chance(0.8) ? visitor : pick(CLIENTS));
    const queries = chance(0.35) ? pick(QUERIES) : [''];
    const query = pick(queries);
    request('trigger', visitor, 'GET', query ? `/home?${query}` : '/home').waits = chance(0.85);
    let route = pick(routes);
    for (let left = pick([4, 6, 8]); left > 0; left--) {
      if (chance(0.15)) write(chance(0.6) ? visitor : pick(CLIENTS));
      if (chance(0.15)) steps.push({ event: 'finishWork', client: visitor });
      if (chance(0.02)) steps.push({ event: 'toggleToken', client: visitor });
      if (chance(0.65)) route = pick(routes);
      read(someone(), route, chance(0.6) ? query : pick(queries));
    }
  }
  return steps;
}

/**
 * A step is a request, or an event that changes the server's state without one. After a step that
 * `waits`, prefetching is let finish; after the others it races with the next step.
 */
export function basicPlanOf(seed) {
  const app = planApp(diceOf('app', seed));
  return { seed, app, steps: planSteps(diceOf('steps', seed), app) };
}

/** The same, with what the first release did not have. */
export const planOf = (seed) => addFeatures(basicPlanOf(seed), diceOf('features', seed));

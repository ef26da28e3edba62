import { createServer } from 'node:net';
import express from 'express';
import { createPrefetch } from 'forefetch';
import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { listen } from '../support/http.js';
import { rule, SECRET, SETUPS, startSite } from '../support/site.js';

afterEach(() => vi.unstubAllEnvs());

function engine(options) {
  const prefetch = createPrefetch({ rules: [], ...options });
  onTestFinished(() => prefetch.close());
  return prefetch;
}

const twoRoutes = (app, prefetch) => {
  app.get('/a', prefetch.trigger(), (req, res) => res.send('a'));
  app.get('/b', prefetch.target(), (req, res) => res.send('b'));
};

test.each([
  [{ tll: 5 }, 'unknown option "tll". Did you mean "ttl"?'],
  [{ ttl: 'soon' }, /option "ttl": expected a duration.*"250ms".*got 'soon'/],
  [{ ttl: -1 }, /option "ttl": expected a duration/],
  [{ timeout: '30d' }, /option "timeout": expected a duration up to 1d/],
  [{ maxSize: 'big' }, /option "maxSize": expected a size/],
  [{ maxTargets: 1.5 }, /option "maxTargets": expected a whole number/],
  [{ header: 'two words' }, /option "header": expected a header name/],
  [{ queueName: 'a:b' }, /option "queueName"/],
  [{ mode: 'dry' }, /option "mode": expected "live" or "shadow"/],
  [{ verify: 5 }, /option "verify": expected a share/],
  [{ ignoreDifferences: ['$.a['] }, /option "ignoreDifferences.*expected JSON paths/],
  [{ ignoreDifferences: { orders: '$.a' } }, /option "ignoreDifferences": expected route patterns/],
  [{ prefix: '{a}' }, /option "prefix"/],
  [{ identify: 'id' }, /option "identify": expected a function/],
  [{ redis: 'localhost:6379', secret: SECRET }, /option "redis": expected a URL such as/],
  [{ redis: 'redis://127.0.0.1:1' }, /needs a secret.*PREFETCH_SECRET/],
  [{ postgres: 'postgres://127.0.0.1:1' }, /PostgreSQL needs a secret/],
  [{ sqlite: 'a.db' }, /SQLite needs a secret/],
  [
    { postgres: 'mysql://127.0.0.1:1' },
    /option "postgres": expected a URL such as[^:]*:.*Pool of pg\.$/,
  ],
  [{ postgres: { query() {} } }, /option "postgres": expected/],
  [{ sqlite: ':memory:' }, /option "sqlite": expected the path of a file/],
  [{ sqlite: 'libsql://127.0.0.1:1' }, /option "sqlite": expected the path of a file/],
  [
    { sqlite: 'a.db', redis: 'redis://127.0.0.1:1' },
    /"redis" option and the "sqlite" option each name/,
  ],
  [{ queueRedis: 'redis://127.0.0.1:1' }, /"queueRedis" needs "redis"/],
  [{ ttl: 'x', maxQueued: 0 }, /"ttl".*\n.*"maxQueued"/],
])('%j is refused', (options, message) => {
  expect(() => engine(options)).toThrow(message);
});

test('a refused secret or Redis URL is not repeated in the error', () => {
  expect(() => engine({ secret: 'hunter2', redis: 'http://u:hunter2@h' })).toThrow(
    /^(?![^]*hunter2)[^]*32 characters/,
  );
});

test('a second back end from the environment is blamed on its variable', () => {
  vi.stubEnv('PREFETCH_POSTGRES_URL', 'postgres://127.0.0.1:1');
  expect(() => engine({ sqlite: 'a.db' })).toThrow(/PREFETCH_POSTGRES_URL and the "sqlite" option/);
});

test('PREFETCH_MODE sets the mode', async () => {
  vi.stubEnv('PREFETCH_MODE', 'shadow');
  const prefetch = engine();
  prefetch.attach(express());
  expect((await prefetch.stats()).mode).toBe('shadow');
});

test('a bad value from the environment is blamed on its variable', () => {
  vi.stubEnv('PREFETCH_CACHE_TTL', 'soon');
  expect(() => engine()).toThrow(/PREFETCH_CACHE_TTL: expected a duration/);
});

test.each([
  [{}, 120_000],
  [{ ttl: 30 }, 30_000],
])('with PREFETCH_CACHE_TTL=120 and %j, an entry lasts %i ms', async (options, ms) => {
  vi.stubEnv('PREFETCH_CACHE_TTL', '120');
  const site = await startSite({}, { rules: rule('/a', '/b'), ...options }, twoRoutes);
  await site.trigger('/a');
  expect(site.seen('stored')[0].expiresAt - Date.now()).toBeCloseTo(ms, -4);
});

test('when not enabled, requests pass through and nothing connects', async () => {
  let connections = 0;
  const redis = await listen(createServer(() => connections++));
  onTestFinished(() => redis.close());
  vi.stubEnv('PREFETCH_ENABLED', 'false');
  const options = { rules: rule('/a', '/b'), redis: `redis://127.0.0.1:${redis.address().port}` };
  const site = await startSite({}, options, twoRoutes);
  await site.prefetch.startWorker();
  await site.trigger('/a');
  await site.prefetch.clear();
  expect(await site.get('/b')).toMatchObject({ text: 'b', outcome: undefined });
  expect([connections, site.events]).toEqual([0, []]);
});

test('the options of target() and invalidate() are checked too', async () => {
  const prefetch = engine({ rules: { routes: { 'items.show': '/items/:id' }, rules: [] } });
  expect(() => prefetch.target({ tag: [] })).toThrow('Did you mean "tags"?');
  await expect(prefetch.invalidate({ tag: 'a' })).rejects.toThrow('Did you mean "tags"?');
  await expect(prefetch.invalidate({})).rejects.toThrow('clear() drops all');
  await expect(prefetch.invalidate({ routes: ['item.show'] })).rejects.toThrow('"items.show"?');
  await expect(prefetch.invalidate({ urls: ['/a/*/b'] })).rejects.toThrow('* only at the end');
  await expect(prefetch.startWorker()).rejects.toThrow('Call attach(app) first');
});

describe.each(SETUPS.filter(({ backend }) => backend === 'embedded'))(
  'attach() on $name',
  ({ express: create }) => {
    test.each([
      ['a route', (app) => app.get('/', () => {})],
      ['a router', (app) => app.use(create.Router())],
      ['a mounted app', (app) => app.use('/sub', create())],
    ])('is refused after %s', (_, add) => {
      const app = create();
      add(app);
      expect(() => engine().attach(app)).toThrow('Call it before the routes');
    });

    test('may follow plain middleware, but only once', () => {
      const [app, prefetch] = [create().use(express.json()), engine()];
      prefetch.attach(app);
      expect(() => prefetch.attach(app)).toThrow('twice');
    });
  },
);

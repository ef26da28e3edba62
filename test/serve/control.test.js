import { createPrefetch } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { compression } from '../support/middleware.js';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';
import { startCached } from './support.js';

test.each([
  [{ lifeTime: 5 }, 'Did you mean "lifetime"?'],
  [{ lifetime: 'long' }, /"lifetime": expected a duration/],
  [{ jitter: 'some' }, /"jitter": expected a share/],
  [{ statuses: [304] }, /"statuses.0": expected a status/],
  [{ async: { retry: 1 } }, 'unknown option "async.retry"'],
  [{ bypass: { secret: undefined } }, /"bypass.secret": expected the secret/],
  [{ replacers: ['csrf'] }, /"replacers.0": expected an object/],
])('cache(%j) is refused', (options, message) => {
  expect(() => createPrefetch({ rules: [], enabled: false }).cache(options)).toThrow(message);
});

describe.each(ALL_SETUPS)('$name', (setup) => {
  /** The outcomes of these reads, each a query or a query with headers. */
  async function outcomes(site, ...reads) {
    const seen = [];
    for (const [query, headers] of reads.map((read) => [read].flat())) {
      seen.push((await site.get(`/page${query}`, headers)).outcome);
    }
    return seen.join(' ');
  }

  test('when, storeIf and a lifetime of 0 keep responses out', async () => {
    const site = await startCached(setup, {
      when: (req) => !req.query.draft,
      storeIf: (req, res, body) => body.includes('run') && !req.query.empty,
      lifetime: (req) => (req.query.now ? 0 : 60),
    });
    expect(await outcomes(site, '?draft=1', '?draft=1')).toBe('bypass bypass');
    expect(await outcomes(site, '?empty=1', '?empty=1', '?now=1', '?now=1')).toBe(
      'miss miss miss miss',
    );
    expect(await outcomes(site, '', '')).toBe('miss hit');
    expect(site.reasons('uncacheable')).toEqual(Array(4).fill('refused'));
  });

  test.each([
    { when: async () => false },
    { key: async () => 1 },
    { storeIf: async () => false },
    { lifetime: () => 'long' },
  ])('a faulty function caches nothing, fails no request and is logged: %#', async (options) => {
    const site = await startCached(setup, options);
    await site.read();
    expect(await site.read()).toMatch(/^(miss|bypass) 2$/);
    expect(site.logs).toMatchObject([
      { message: expect.stringContaining(Object.keys(options)[0]) },
    ]);
  });

  test('key adds to the key, and ignoreQuery takes from it', async () => {
    const key = (req) => ({ arm: req.get('x-arm') });
    const site = await startCached(setup, { key, ignoreQuery: ['utm_*', 'a.b'] });
    const [a, b] = [{ 'x-arm': 'a' }, { 'x-arm': 'b' }];
    expect(await outcomes(site, ['', a], ['', b], ['?utm_source=x&a.b=1', a])).toBe(
      'miss miss hit',
    );
    expect(await outcomes(site, ['?xutm_=1', a], ['?axb=1', a])).toBe('miss miss');
  });

  test('statuses are stored only if listed', async () => {
    const handler = (req, res) => res.sendStatus(Number(req.query.s));
    const site = await startCached(setup, { statuses: [404] }, { handler });
    expect(await outcomes(site, '?s=404', '?s=403', '?s=403')).toBe('miss miss miss');
    expect(await site.get('/page?s=404')).toMatchObject({ status: 404, outcome: 'hit' });
  });

  test('only the secret bypasses, and it leaves the entry alone', async () => {
    const site = await startCached(setup, { bypass: { header: 'X-Live', secret: 'open sesame' } });
    await site.read();
    expect(await site.read({ 'x-live': 'open sesame' })).toBe('bypass 2');
    expect(await site.read({ 'x-live': 'open' })).toBe('hit 1');
  });

  test.each([
    ['sets a cookie', (req, res) => void res.cookie('a', 'b'), 'set-cookie'],
    ['changes the session', (req) => (req.session.seen = 1), 'session-changed'],
    ['shows a new cookie', (req, res) => res.send(res.locals.fresh), 'cookie-changed'],
  ])('a live response whose handler %s is not stored', async (_, handler, reason) => {
    const before = (app) =>
      app.use((req, res, next) => {
        req.session = {};
        res.cookie('visit', (res.locals.fresh = crypto.randomUUID()));
        next();
      });
    const site = await startCached(setup, {}, { before, handler });
    expect(await outcomes(site, '', '')).toBe('miss miss');
    expect(site.reasons('uncacheable')[0]).toBe(reason);
    site.state.handler = undefined;
    const first = await site.get('/page');
    await expect.poll(() => site.seen('stored')).toHaveLength(1);
    const second = await site.get('/page');
    expect([second.outcome, second.cookie === first.cookie]).toEqual(['hit', false]);
  });

  test('over the whole app: routes are told apart, and the inner middleware decides', async () => {
    const runs = [];
    const rules = rule('/items', '/clock', '/items/1');
    const site = await startSite(setup, { rules }, (app, p) => {
      const answer = (req, res) => res.send(`${runs.push(req.path)} ${'x'.repeat(2000)}`);
      const auth = (req, res, next) => (runs.includes('revoked') ? res.sendStatus(401) : next());
      app.use(compression(), bearer, p.cache());
      app.get('/items', p.trigger(), answer);
      app.get('/items/:id', answer);
      app.get('/clock', p.noCache(), answer);
      if (setup.framework === 'express') app.use('/live', p.noCache(), answer);
      else app.get('/live/a', p.noCache(), answer);
      app.get('/me', auth, p.cache(), answer);
    });
    const see = async (path) => (await site.trigger(path, { 'accept-encoding': 'gzip' })).outcome;
    expect([await see('/items'), await see('/items/1')]).toEqual(['miss', 'hit']);
    expect(runs).toEqual(['/items', '/items/1']);
    for (const path of ['/clock', '/clock', '/live/a']) expect(await see(path)).toBe('bypass');

    await site.prefetch.invalidate({ routes: ['/items/:item'] });
    expect([await see('/items'), await see('/items/1')]).toEqual(['hit', 'hit']);
    expect(runs.filter((path) => path === '/items/1')).toHaveLength(2);

    expect([await see('/me'), await see('/me')]).toEqual(['miss', 'hit']);
    runs.push('revoked');
    expect((await site.get('/me')).status).toBe(401);
  });

  test('a URL is invalidated for every user, whatever its spelling', async () => {
    const site = await startCached(setup, {});
    const reads = [['?a=1&b=2', as('ann')], ['?b=2&a=1', as('bob')], '?a=2'];
    await outcomes(site, ...reads);
    await site.prefetch.invalidate({ urls: ['https://elsewhere.test/Page/?b=2&a=1'] });
    expect(await outcomes(site, ...reads)).toBe('miss miss hit');
    await site.prefetch.invalidate({ urls: ['/pages*', '/page/*'] });
    expect(await outcomes(site, ...reads)).toBe('hit hit hit');
    await site.prefetch.invalidate({ urls: ['/pa*'] });
    expect(await outcomes(site, ...reads)).toBe('miss miss miss');
  });
});

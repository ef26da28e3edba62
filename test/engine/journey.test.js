import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { bearer, gate, rule, SETUPS, startSite } from '../support/site.js';

const ok = (req, res) => res.json({ ok: true });

describe.each(SETUPS)('$name', (setup) => {
  const withTarget = (options = {}, targetOptions = undefined) => {
    const runs = [];
    const site = startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, prefetch) => {
      app.use(bearer);
      app.get('/a', prefetch.trigger(), ok);
      app.get('/b', prefetch.target(targetOptions), (req, res) => {
        runs.push({ prefetch: prefetch.isPrefetch(req), headers: req.headers });
        res.set('X-Own', 'yes').json({ user: req.user?.id, run: runs.length });
      });
    });
    return site.then((started) => ({ ...started, runs }));
  };

  test('a prefetched response is served once, with its events', async () => {
    const site = await withTarget();
    await site.trigger('/a', as('ann'));
    const [first, second] = [await site.get('/b', as('ann')), await site.get('/b', as('ann'))];

    expect(first.headers).toMatchObject({ 'cache-status': 'forefetch; hit', 'x-own': 'yes' });
    expect(first.json).toEqual({ user: 'ann', run: 1 });
    expect(second.headers['cache-status']).toBe('forefetch; fwd=miss');
    expect(second.json).toEqual({ user: 'ann', run: 2 });
    expect(site.seen('queued')).toMatchObject([{ rule: 'test', route: '/a' }]);
    expect(site.seen('stored')).toMatchObject([{ rule: 'test', route: '/b', reason: 'prefetch' }]);
    expect(site.seen('hit')).toMatchObject([{ rule: 'test', route: '/b', reason: 'fresh' }]);
    expect(site.seen('miss')).toMatchObject([{ route: '/b', reason: 'used' }]);
    expect(site.logs).toEqual([]);
  });

  test('an earlier miss does not stop a later prefetch', async () => {
    const site = await withTarget();
    for (let round = 0; round < 5; round++) {
      expect((await site.get('/b', as('ann'))).outcome).toBe('miss');
      await site.trigger('/a', as('ann'));
      expect((await site.get('/b', as('ann'))).outcome).toBe('hit');
    }
  });

  test('only the engine can make isPrefetch true', async () => {
    const site = await withTarget({ header: 'X-Early' });
    await site.trigger('/a');
    await site.get('/b', as('bob', { 'x-early': 'auto', 'sec-purpose': 'prefetch' }));
    expect(site.runs.map(({ prefetch }) => prefetch)).toEqual([true, false]);
    expect(site.runs[0].headers).toMatchObject({ 'x-early': 'auto', 'sec-purpose': 'prefetch' });
  });

  test('an entry ends with its ttl', async () => {
    const site = await withTarget({}, { ttl: '50ms' });
    await site.trigger('/a');
    const { expiresAt } = site.seen('stored')[0];
    await expect.poll(() => Date.now()).toBeGreaterThan(expiresAt + 20);
    expect((await site.get('/b')).outcome).toBe('miss');
  });

  test.each([
    ['tag', { tags: ['t'] }, { tags: ['other'] }],
    ['route', { routes: ['/b'] }, { routes: ['/c'] }],
    ['URL', { urls: ['/b'] }, { urls: ['/b?x=1'] }],
    ['URL prefix', { urls: ['/*'] }, { urls: ['/bb*'] }],
    ['user', { user: 'ann' }, { user: 'bob' }],
  ])('invalidate() by %s drops what it names and nothing else', async (_, named, other) => {
    const site = await withTarget({}, { tags: ['s', 't'] });
    const second = await site.another();
    for (const [selection, outcome] of [
      [other, 'hit'],
      [named, 'miss'],
      [other, 'hit'],
    ]) {
      await site.trigger('/a', as('ann'));
      await second.prefetch.invalidate(selection);
      expect((await site.get('/b', as('ann'))).outcome).toBe(outcome);
    }
  });

  test('clear() drops everything, and prefetching goes on', async () => {
    const site = await withTarget();
    await site.trigger('/a');
    await site.prefetch.clear();
    expect((await site.get('/b')).outcome).toBe('miss');
    await site.trigger('/a');
    expect((await site.get('/b')).outcome).toBe('hit');
    expect(site.reasons('invalidated')).toEqual(['clear']);
  });

  test('the targets of one job run together, and one failure stops no other', async () => {
    const [one, two] = [gate(), gate()];
    const site = await startSite(setup, { rules: rule('/a', '/1', '/bad', '/2') }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      app.get('/1', p.target(), (req, res) => one.pass().then(() => res.send('one')));
      app.get('/2', p.target(), (req, res) => two.pass().then(() => res.send('two')));
      app.get('/bad', p.target(), (req) => {
        throw new Error(`no luck for ${req.headers.authorization}`);
      });
    });
    await site.get('/a', as('secret-token'));
    await Promise.all([one.reached, two.reached]);
    one.open();
    two.open();
    await site.idle();
    const stored = site.seen('stored').map(({ route }) => route);
    expect(stored.sort()).toEqual(['/1', '/2']);
    expect(site.seen('failed')).toMatchObject([{ stage: 'dispatch', rule: 'test', route: '/bad' }]);
    expect(site.logs.map(({ message }) => message)).toEqual([
      'forefetch: dispatch failed (/bad): no luck for [hidden]',
    ]);
  });

  test.each(['before', 'after'])('a hit triggers again, with trigger() %s target()', async (at) => {
    const next = { route: '/list', query: { page: { strategy: 'fromBody', path: '$.next' } } };
    const pages = [];
    const site = await startSite(setup, { rules: rule('/list', next) }, (app, p) => {
      const pair = at === 'before' ? [p.trigger(), p.target()] : [p.target(), p.trigger()];
      app.get('/list', pair, (req, res) => {
        pages.push(req.query.page);
        res.json({ next: Number(req.query.page) + 1 });
      });
    });
    const outcomes = [];
    for (const page of [1, 2, 3]) outcomes.push((await site.trigger(`/list?page=${page}`)).outcome);
    expect(outcomes).toEqual(['miss', 'hit', 'hit']);
    expect(pages).toEqual(['1', '2', '3', '4']);
  });

  test('nested routers and mounted apps are known by their whole pattern', async () => {
    const route = '/api/teams/:team/admin/reports/:id';
    const target = { route, params: { team: { strategy: 'fromParam', key: 'team' }, id: 7 } };
    const site = await startSite(setup, { rules: rule('/api/teams/:team', target) }, (app, p) => {
      const [api, admin] = [setup.express(), setup.express()];
      const team = setup.express.Router({ mergeParams: true });
      const reports = setup.express.Router();
      reports.get('/:id', p.target(), (req, res) => res.send(req.originalUrl));
      admin.use('/reports', reports);
      team.get('/', p.trigger(), ok);
      api.use('/teams/:team', team);
      api.use('/teams/:team/admin', admin);
      app.use('/api', api);
    });
    const url = '/api/teams/Red/admin/reports/7';
    await site.trigger('/api/teams/Red');
    expect(await site.get(url)).toMatchObject({ outcome: 'hit', text: url });
    expect(site.seen('hit')[0].route).toBe(route);

    await site.trigger('/api/teams/Red');
    await site.prefetch.invalidate({ routes: route });
    expect((await site.get(url)).outcome).toBe('miss');
  });

  test('a trigger fires on success only, and a 304 still shows its body to the rules', async () => {
    const target = { route: '/b/:id', params: { id: { strategy: 'fromBody', path: '$.id' } } };
    const site = await startSite(setup, { rules: rule('/a', target) }, (app, p) => {
      app.get('/a', p.trigger(), (req, res) => res.status(Number(req.query.s)).json({ id: 5 }));
      app.get('/b/:id', p.target(), ok);
    });
    await site.trigger('/a?s=500');
    expect(site.seen('queued')).toEqual([]);
    const { headers } = await site.trigger('/a?s=200', as('ann'));
    const again = await site.trigger('/a?s=200', as('bob', { 'if-none-match': headers.etag }));
    expect(again.status).toBe(304);
    expect((await site.get('/b/5', as('bob'))).outcome).toBe('hit');
  });

  test.each([
    ['not JSON', '<html>', 'not-json'],
    ['too large', JSON.stringify({ id: 1, pad: 'x'.repeat(3000) }), 'too-large'],
    ['without the path', '{}', 'missing-value'],
  ])('a trigger body that is %s skips only the target that reads it', async (_, body, reason) => {
    const target = { route: '/b/:id', params: { id: { strategy: 'fromBody', path: '$.id' } } };
    const options = { rules: rule('/a', target, '/b/fixed'), maxSize: '2kb' };
    const site = await startSite(setup, options, (app, p) => {
      app.get('/a', p.trigger(), (req, res) => {
        res.write(body.slice(0, 1));
        res.end(body.slice(1));
      });
      app.get('/b/:id', p.target(), ok);
    });
    expect((await site.trigger('/a')).text).toBe(body);
    expect(site.seen('skipped')).toMatchObject([{ rule: 'test', route: '/b/:id', reason }]);
    expect((await site.get('/b/fixed')).outcome).toBe('hit');
  });

  test('a listener or an option that throws fails no request, and is logged once', async () => {
    const tags = (req) => req.nothing.here;
    const site = await withTarget({}, { tags });
    site.prefetch.on('miss', () => Promise.reject(new Error('listener')));
    for (let round = 0; round < 3; round++) {
      expect(await site.get('/b')).toMatchObject({ status: 200, outcome: 'bypass' });
    }
    expect(site.logs.map(({ message }) => message)).toEqual([
      expect.stringContaining('request failed (/b)'),
      'forefetch: a "miss" listener threw: listener',
    ]);
  });

  test('close() lets a running prefetch finish, and requests pass through afterwards', async () => {
    const slow = gate();
    const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      app.get('/b', p.target(), (req, res) => slow.pass().then(() => res.send('b')));
    });
    await site.get('/a');
    await slow.reached;
    const closing = site.worker.prefetch.close();
    slow.open();
    await Promise.all([closing, site.worker.prefetch.close()]);
    expect(site.reasons('stored')).toEqual(['prefetch']);
    expect(await site.worker.get('/b')).toMatchObject({ text: 'b', outcome: 'bypass' });
  });

  test('close() aborts a prefetch that outlasts the drain', async () => {
    const stuck = gate();
    const site = await startSite(setup, { rules: rule('/a', '/b') }, (app, p) => {
      app.get('/a', p.trigger(), ok);
      app.get('/b', p.target(), stuck.pass);
    });
    await site.get('/a');
    await stuck.reached;
    await site.worker.prefetch.close({ drain: '20ms' });
    expect(site.reasons('dropped')).toEqual(['closing']);
  });
});

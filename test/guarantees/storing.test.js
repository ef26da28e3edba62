import { randomUUID } from 'node:crypto';
import flash from 'connect-flash';
import { MemoryStore } from 'express-session';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { cookies, session } from '../support/middleware.js';
import { ALL_SETUPS, bearer, rule, startSite } from '../support/site.js';

const ok = (req, res) => res.json({});
const step = (action) => (req, res, next) => (action(req, res), next());

describe.each(ALL_SETUPS)('$name', (setup) => {
  const start = ({ kind = 'target', options, target, before = [], handler = ok, more } = {}) =>
    startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, p) => {
      app.use(
        step(() => {}),
        before,
      );
      app.get('/a', p.trigger(), ok);
      app.get('/b', p[kind](target), handler);
      app.post('/write', ok);
      more?.(app, p);
    });

  describe.each(['target', 'cache'])('%s()', (kind) => {
    /** Has the response made once, by a prefetch or by a client. */
    const make = (site, headers) => site.trigger(kind === 'target' ? '/a' : '/b', headers);
    const noStore = step((req, res) => res.set('Cache-Control', 'no-store'));

    test.each([
      ['no-store', 'set again by the handler', { before: noStore, handler: [noStore, ok] }],
      [
        'status',
        'a 500 after a chunk',
        { handler: (req, res) => (res.write('x'), res.status(500).end()) },
      ],
      ['status', 'a 202', { handler: (req, res) => res.status(202).json({}) }],
      [
        'incomplete',
        'late trailers',
        { handler: (req, res) => (res.write('x'), res.addTrailers({ A: '1' }), res.end()) },
      ],
      ['refused', 'by storeIf', { target: { storeIf: (req, res, body) => String(body) !== '{}' } }],
    ])('not stored: %s, %s', async (reason, _, parts) => {
      const site = await start({ kind, ...parts });
      await make(site);
      await expect.poll(() => site.reasons('uncacheable')).toEqual([reason]);
      expect((await site.get('/b')).outcome).toBe('miss');
    });

    test('a header is the handler’s even where earlier middleware had done the same', async () => {
      let first = true;
      const before = step((req, res) =>
        res.set(first ? { 'X-Mode': 'a' } : { 'X-Mode': 'b', 'X-Debug': '1' }),
      );
      const handler = (req, res) => (res.removeHeader('X-Debug'), res.set('X-Mode', 'a').end());
      const site = await start({ kind, before, handler });
      await make(site);
      first = false;
      const { outcome, headers } = await site.get('/b');
      expect([outcome, headers['x-mode'], headers['x-debug']]).toEqual(['hit', 'a', undefined]);
    });

    const LETTERS = { 'X-Name': 'Zoë', 'Content-Disposition': 'attachment; filename="café.txt"' };
    test.each([
      ['send', (res) => res.set(LETTERS).send('é')],
      ['send, long', (res) => res.set(LETTERS).send('é'.repeat(2000))],
      ['send, without an ETag', (res) => (res.app?.disable('etag'), res.set(LETTERS).json('é'))],
      ['end with text', (res) => res.set(LETTERS).end('é')],
      ['end with bytes', (res) => res.set(LETTERS).type('text').end(Buffer.from('é'))],
      ['writeHead', (res) => res.writeHead(200, LETTERS).end('é')],
      ['write', (res) => (res.set(LETTERS).write('é'), res.end())],
      [
        'a length first',
        (res) => (res.set('Content-Length', 2).set(LETTERS).write('é'), res.end()),
      ],
    ])('Latin-1 letters in headers have the same bytes on a hit, after %s', async (_, send) => {
      const handler = (req, res) => send(res);
      const site = await start({ kind, handler, more: (app) => app.get('/plain', handler) });
      await make(site);
      const [hit, live] = [await site.get('/b'), await site.get('/plain')];
      const seen = ({ headers, text }) => [headers['x-name'], headers['content-disposition'], text];
      expect([hit.outcome, ...seen(hit)]).toEqual(['hit', ...seen(live)]);
    });

    test('Age and Cache-Status add to the handler’s', async () => {
      const handler = (req, res) => res.set({ Age: 30, 'Cache-Status': 'origin; hit' }).end();
      const site = await start({ kind, handler });
      expect((await site.get('/b', as('bob'))).headers['cache-status']).toBe(
        'origin; hit, forefetch; fwd=miss',
      );
      await make(site);
      const { headers } = await site.get('/b');
      expect(headers['cache-status']).toBe('origin; hit, forefetch; hit');
      expect(headers.age).toMatch(/^3\d$/);
    });

    test('a flash message that middleware takes out of the session shows once', async () => {
      const store = new MemoryStore();
      const before = [
        session({ store }),
        flash(),
        step((req, res) => (res.locals.notes = req.path === '/b' ? req.flash('note') : [])),
      ];
      const more = (app) => app.get('/note', (req, res) => res.json(req.flash('note', 'Saved')));
      const site = await start({
        kind,
        before,
        more,
        handler: (req, res) => res.json(res.locals.notes),
      });
      const { cookie } = await site.get('/note');
      const shown = async () => (await site.trigger('/b', { cookie })).json;
      expect([await shown(), await shown()]).toEqual([['Saved'], []]);
      await make(site, { cookie });
      await site.get('/note', { cookie });
      expect(await shown()).toEqual(['Saved']);
      expect(await site.get('/b', { cookie })).toMatchObject({ outcome: 'hit', json: [] });
    });

    test('auth after it stores nothing, and is warned of once', async () => {
      const site = await start({ kind, handler: [bearer, ok] });
      for (let round = 0; round < 2; round++) await make(site, as('ann'));
      expect((await site.get('/b', as('ann'))).outcome).toBe('miss');
      expect(site.logs).toMatchObject([
        { message: expect.stringContaining(`Put ${kind}() after auth`) },
      ]);
    });

    test.each([
      ['req.user.sub', (sub) => ({ user: { sub } })],
      ['req.user._id', (id) => ({ user: { _id: { toString: () => id } } })],
      ['req.auth.payload.sub', (sub) => ({ auth: { payload: { sub } } })],
    ])('a write on another device drops the entries of %s', async (_, fields) => {
      const before = step((req) =>
        Object.assign(req, fields(/ (\w+)/.exec(req.get('authorization'))[1])),
      );
      const site = await start({ kind, before });
      for (const user of ['ann', 'bob']) await make(site, as(user));
      await site.post('/write', as('ann.phone'));
      const outcome = async (user) => (await site.get('/b', as(user))).outcome;
      expect([await outcome('ann'), await outcome('bob')]).toEqual(['miss', 'hit']);
    });
  });

  test('an expired entry that stands in for a 5xx says fwd=stale', async () => {
    let status = 200;
    const target = { lifetime: 0, staleIfError: '1m' };
    const site = await start({
      kind: 'cache',
      target,
      handler: (req, res) => res.status(status).json(status),
    });
    await site.trigger('/b');
    status = 503;
    const { json, headers } = await site.get('/b');
    expect([json, headers['cache-status']]).toEqual([
      200,
      expect.stringMatching(/^forefetch; fwd=stale; fwd-status=503;/),
    ]);
  });

  test('a public entry fills when every request has a cookie, by a run without one', async () => {
    const handler = (req, res) => res.json(req.headers.cookie ?? 'nobody');
    const site = await start({ kind: 'cache', target: { shared: true }, handler });
    for (let round = 0; round < 2; round++) {
      const crowd = Array.from({ length: 10 }, (_, user) =>
        site.get('/b', { cookie: `sid=${user}` }),
      );
      await Promise.all(crowd);
      await site.idle();
      expect(await site.get('/b', { cookie: 'sid=new' })).toMatchObject({
        outcome: 'hit',
        json: 'nobody',
      });
      await site.prefetch.clear();
    }
    expect(site.seen('stored')).toHaveLength(2);
  });

  test('key() may give a BigInt, which is not the same as its digits', async () => {
    const key = (req) => ({ id: req.get('x-as') === 'text' ? '1' : BigInt(req.get('x-as')) });
    const site = await start({ kind: 'cache', target: { key } });
    const seen = [];
    for (const value of ['1', '2', 'text', '1'])
      seen.push((await site.trigger('/b', { 'x-as': value })).outcome);
    expect(seen).toEqual(['miss', 'miss', 'miss', 'hit']);
  });

  describe.each(['cookie', 'header'])('auth that replaces its token in a %s', (place) => {
    async function rotating(skips) {
      const valid = new Set(['ann', 'bob', 'cat']);
      const headers = { 'access-token': { strategy: 'fromResponseHeader', name: 'access-token' } };
      const rules = rule('/a', place === 'cookie' ? '/b' : { route: '/b', headers });
      const site = await startSite(setup, { rules }, (app, p) => {
        app.use(cookies(), (req, res, next) => {
          const token = req.cookies.token ?? req.get('access-token');
          if (!valid.has(token)) return res.sendStatus(401);
          if (skips && p.isPrefetch(req)) return next();
          const fresh = randomUUID();
          valid.add(fresh).delete(token);
          if (place === 'cookie') res.cookie('token', fresh);
          else res.set('Access-Token', fresh);
          next();
        });
        app.get('/a', p.trigger(), ok);
        app.get('/b', p.target(), ok);
      });
      const holding = (token) =>
        place === 'cookie' ? { cookie: `token=${token}` } : { 'access-token': token };
      const visit = async (user) => {
        const { cookie, headers } = await site.trigger('/a', holding(user));
        return site.get('/b', holding(headers['access-token'] ?? cookie.slice(6)));
      };
      return { site, visit };
    }

    test('stops prefetches after the first, and warns with the cure', async () => {
      const { site, visit } = await rotating(false);
      await visit('ann');
      expect([(await visit('bob')).status, (await visit('cat')).status]).toEqual([200, 200]);
      expect(site.logs).toMatchObject([{ message: expect.stringMatching(/token".*isPrefetch/) }]);
    });

    test('works once it skips prefetches', async () => {
      const { site, visit } = await rotating(true);
      expect(await visit('ann')).toMatchObject({ status: 200, outcome: 'hit' });
      expect(site.logs).toEqual([]);
    });
  });

  describe('with replicaLag', () => {
    /** Reads see a write 250 ms late. */
    async function replicated(kind) {
      const data = { replica: 0 };
      const change = () => setTimeout(() => data.replica++, 250);
      const options = { replicaLag: '400ms', rules: rule({ method: 'POST', route: '/buy' }, '/b') };
      const before = [bearer, step((req, res) => (res.locals.early = data.replica))];
      const handler = (req, res) => res.json([res.locals.early, data.replica]);
      const more = (app, p) => app.post('/buy', p.trigger(), (req, res) => (change(), res.end()));
      const site = await start({
        kind,
        options,
        before,
        handler,
        more,
        target: { tags: ['seats'] },
      });
      return { ...site, change, data };
    }

    test('the prefetch after a write waits for the replica', async () => {
      const site = await replicated('target');
      await site.post('/buy', as('ann'));
      await site.idle();
      expect(await site.get('/b', as('ann'))).toMatchObject({ outcome: 'hit', json: [1, 1] });
    });

    test('a long lag holds back only what was touched', async () => {
      const site = await start({ kind: 'cache', options: { replicaLag: '30s' }, before: bearer });
      await site.post('/write', as('ann'));
      const seen = [];
      for (const user of ['ann', 'ann', 'bob', 'bob'])
        seen.push((await site.trigger('/b', as(user))).outcome);
      expect(seen).toEqual(['miss', 'miss', 'miss', 'hit']);
    });

    test('a read just after an invalidation is not stored', async () => {
      const site = await replicated('cache');
      site.change();
      await site.prefetch.invalidate({ tags: ['seats'] });
      await site.get('/b', as('ann'));
      await expect.poll(() => site.get('/b', as('ann'))).toMatchObject({ outcome: 'hit' });
      expect((await site.get('/b', as('ann'))).json).toEqual([1, 1]);
    });
  });
});

import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline, Readable } from 'node:stream';
import compression from 'compression';
import session from 'express-session';
import { csrfToken } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as, HOST } from '../support/http.js';
import { bearer, gate, SETUPS, startSite } from '../support/site.js';
import { outlive, startCached } from './support.js';

/** A request that the test will break off. */
const start = ({ port }) =>
  request({ host: '127.0.0.1', port, path: '/page', headers: { host: HOST } })
    .on('error', () => {})
    .end();

describe.each(SETUPS)('cache() among other middleware: $name', (setup) => {
  test.each([false, true])('before auth, it keeps no user’s page (shared: %s)', async (shared) => {
    const site = await startSite(setup, {}, (app, prefetch) => {
      app.use(prefetch.cache({ lifetime: '1h', shared }));
      app.use((req, res, next) => {
        if (req.headers['x-badge']) req.user = { id: req.headers['x-badge'] };
        next();
      });
      app.get('/me', (req, res) => res.send(req.user?.id ?? 'guest'));
    });
    expect((await site.trigger('/me', { 'x-badge': 'ann' })).text).toBe('ann');
    expect((await site.trigger('/me')).text).toBe('guest');
    expect(site.logs.map(({ message }) => message).join()).toMatch(/cache\(\) after/);
  });

  test('before auth, a revoked token gets its 401, and open routes are still cached', async () => {
    let revoked = false;
    const auth = (req, res, next) => (revoked ? res.sendStatus(401) : bearer(req, res, next));
    const site = await startSite(setup, {}, (app, prefetch) => {
      app.use(prefetch.cache({ lifetime: '1h' }));
      app.get('/me', auth, (req, res) => res.json(req.user));
      app.get('/news', (req, res) => res.send('news'));
    });
    await site.trigger('/me', as('ann'));
    await site.trigger('/news', as('ann'));
    await site.prefetch.warm([`http://${HOST}/me`], { headers: as('ann') });
    revoked = true;
    expect((await site.get('/me', as('ann'))).status).toBe(401);
    expect((await site.get('/news', as('ann'))).outcome).toBe('hit');
  });

  test.each(['session', 'cookie'])(
    'a public form is warmed and refreshed, though each guest gets a CSRF secret in a %s',
    async (place) => {
      let runs = 0;
      const site = await startSite(setup, {}, (app, prefetch) => {
        app.use(session({ secret: 's', resave: false, saveUninitialized: false }));
        app.use((req, res, next) => {
          res.locals.csrfToken = randomUUID();
          if (place === 'session') req.session.csrf = res.locals.csrfToken;
          else res.cookie('csrf', res.locals.csrfToken);
          res.set('X-Token', res.locals.csrfToken);
          next();
        });
        const options = { lifetime: '30ms', grace: '1h', shared: true, replacers: [csrfToken] };
        app.get('/form', prefetch.cache(options), (req, res) =>
          res.send(`${++runs} ${res.locals.csrfToken}`),
        );
      });
      expect(await site.prefetch.warm([`http://${HOST}/form`])).toMatchObject({ stored: 1 });
      await outlive(30);
      for (const run of [1, 2]) {
        const { outcome, text, headers } = await site.trigger('/form');
        expect([outcome, text]).toEqual(['hit', `${run} ${headers['x-token']}`]);
      }
    },
  );

  test('when the first client leaves, one of those who wait takes over', async () => {
    const [first, second] = [gate(), gate()];
    let arrived = 0;
    const site = await startCached(
      setup,
      { lifetime: '1h' },
      {
        before: (app) => app.use((req, res, next) => (arrived++, next())),
        handler: (req, res, run) => (run === 1 ? first : second).pass(),
      },
    );
    const leaver = start(site);
    await first.reached;
    const waiting = Promise.all(Array.from({ length: 20 }, () => site.get('/page')));
    await expect.poll(() => arrived).toBe(21);
    await site.idle();
    leaver.destroy();
    await second.reached;
    second.open();
    expect((await waiting).map(({ json }) => json.run)).toEqual(Array(20).fill(2));
  });

  test.each(['logo.png', 'page.html'])('a client that has %s gets its 304', async (name) => {
    const folder = mkdtempSync(join(tmpdir(), 'forefetch-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const content = 'x'.repeat(200_000);
    writeFileSync(join(folder, name), content);
    const site = await startSite(setup, {}, (app, prefetch) => {
      app.use(compression(), prefetch.cache({ lifetime: '1h' }), setup.express.static(folder));
    });
    const { etag } = (await site.trigger(`/${name}`)).headers;
    await site.prefetch.clear();
    for (let round = 0; round < 2; round++) {
      const again = await site.trigger(`/${name}`, { 'if-none-match': etag });
      expect([again.status, again.text]).toEqual([304, '']);
    }
    const whole = await site.get(`/${name}`);
    expect([whole.status, whole.outcome]).toEqual([200, name === 'page.html' ? 'hit' : 'miss']);
    expect(whole.text).toBe(content);
  });

  test('storeIf and lifetime see the handler’s status, not a client’s 304', async () => {
    const isOk = (req, res) => res.statusCode === 200;
    const site = await startCached(
      setup,
      { storeIf: isOk, lifetime: (req, res) => (isOk(req, res) ? '1h' : 0) },
      { handler: (req, res) => res.set('ETag', '"1"') },
    );
    expect((await site.trigger('/page', { 'if-none-match': '"1"' })).status).toBe(304);
    expect(await site.read()).toBe('hit 1');
  });

  test.each([
    ['ends early', (res) => res.type('text').end(res.destroyed ? 'part' : 'whole')],
    ['never ends', (res) => pipeline(Readable.from(['whole']), res.type('text'), () => {})],
  ])('for a client that left during auth, a handler that %s harms nobody', async (_, answer) => {
    const [auth, ran] = [gate(), gate()];
    let left;
    const site = await startSite(setup, { timeout: '1h' }, (app, prefetch) => {
      const slowAuth = (req, res, next) => {
        if (left) return next();
        left = once(res, 'close').then(() => next());
        auth.pass();
      };
      app.get('/page', slowAuth, prefetch.cache({ lifetime: '1h' }), (req, res) => {
        // First, because Node 24's pipeline() throws at a closed response.
        ran.pass();
        answer(res);
      });
    });
    const first = start(site);
    await auth.reached;
    first.destroy();
    await ran.reached;
    expect((await site.get('/page')).text).toBe('whole');
  });
});

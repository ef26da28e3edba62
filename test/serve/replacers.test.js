import { hash, randomBytes } from 'node:crypto';
import { cspNonce, csrfToken } from 'forefetch';
import helmet from 'helmet';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS } from '../support/site.js';
import { startCached } from './support.js';

const tokenOf = (user) => `${hash('md5', user)}-${user}`;

function before(app) {
  app.use((req, res, next) => {
    res.locals.nonce = randomBytes(16).toString('base64');
    req.csrfToken = () => tokenOf(req.user?.id ?? 'guest');
    next();
  });
  const scriptSrc = [(req, res) => `'nonce-${res.locals.nonce}'`];
  app.use(helmet({ contentSecurityPolicy: { directives: { scriptSrc } } }));
}

const page = (nonce, token, comment = '') =>
  `<script nonce="${nonce}"></script>é<input value="${token}">${comment}<a href="?t=${token}">`;
const nonceOf = ({ headers }) => /'nonce-([^']+)'/.exec(headers['content-security-policy'])[1];
const replacers = [csrfToken, cspNonce];

describe.each(ALL_SETUPS)('$name', (setup) => {
  const start = (options, handler) => startCached(setup, options, { before, handler });
  const render = (comment) => (req, res) =>
    res.send(page(res.locals.nonce, req.csrfToken(), comment));

  test.each([
    ['everyone', true, 'guest'],
    ['a group', () => 'staff', 'ann'],
  ])('a page shared by %s has each request’s own values', async (_, shared, filler) => {
    const site = await start({ shared, replacers }, render());
    const etags = new Set();
    for (const user of [filler, 'bob', 'christabel']) {
      const response = await site.get('/page', user === 'guest' ? {} : as(user));
      expect(response.text).toBe(page(nonceOf(response), tokenOf(user)));
      expect(Number(response.headers['content-length'])).toBe(response.bytes.length);
      etags.add(response.headers.etag);
    }
    // Only Express makes an ETag by itself.
    expect([site.state.runs, etags.size]).toEqual([1, setup.express ? 3 : 1]);
    const again = await site.get('/page', as('bob', { 'if-none-match': [...etags].join(', ') }));
    expect([again.status, again.outcome]).toEqual([200, 'hit']);
  });

  test('a token that is written in pieces is still found', async () => {
    const site = await start({ shared: () => 'staff', replacers }, (req, res) => {
      res.type('html');
      for (const letter of `<${req.csrfToken()}>`) res.write(letter);
      res.end();
    });
    for (const user of ['ann', 'bob']) {
      expect((await site.get('/page', as(user))).text).toBe(`<${tokenOf(user)}>`);
    }
    expect(site.state.runs).toBe(1);
  });

  test('a user who puts their own token in a comment gets nobody else’s put there', async () => {
    const comment = `<img src="//other.test/${tokenOf('eve')}">`;
    const site = await start({ shared: () => 'staff', replacers }, render(comment));
    for (const user of ['eve', 'ann', 'bob']) {
      const response = await site.get('/page', as(user));
      expect(response.text).toBe(page(nonceOf(response), tokenOf(user), comment));
    }
    expect([site.reasons('uncacheable'), site.state.runs]).toEqual([['replacer'], 2]);
  });

  test.each([
    ['a nonce and no replacer', [], render(), 'csp-nonce'],
    [
      'a token in a header',
      replacers,
      (req, res) => res.set('X-T', req.csrfToken()).end(),
      'replacer',
    ],
    ['an escaped nonce', replacers, (req, res) => res.send(escape(res.locals.nonce)), 'csp-nonce'],
  ])('a response with %s is not stored', async (_, list, handler, reason) => {
    const site = await start({ replacers: list }, handler);
    await site.get('/page');
    await expect.poll(() => site.reasons('uncacheable')).toEqual([reason]);
    expect((await site.get('/page')).outcome).toBe('miss');
  });

  test('a value that could break out of its place runs the handler instead', async () => {
    const site = await start({ shared: true, replacers }, render());
    await site.get('/page');
    expect((await site.get('/page', as('"><script>'))).outcome).toBe('miss');
    expect(site.reasons('miss').at(-1)).toBe('replacer');
  });
});

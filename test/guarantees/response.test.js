import { randomBytes, randomUUID } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import helmet from 'helmet';
import { describe, expect, test } from 'vitest';
import { compression, cors, limiter } from '../support/middleware.js';
import { ALL_SETUPS, rule, startSite } from '../support/site.js';

const LONG = 'héllo wörld '.repeat(200);
const nonce = (req, res) => `'nonce-${(res.locals.nonce = randomBytes(18).toString('base64'))}'`;
const csp = () => helmet({ contentSecurityPolicy: { directives: { scriptSrc: [nonce] } } });
const status = (code) => (res) => res.status(code).set('Location', '/x').json({ code });
const step = (action) => (req, res, next) => (action(res, req), next());

const STORED = {
  ...Object.fromEntries([200, 201, 204, 301, 302, 308].map((code) => [code, status(code)])),
  xml: (res) => res.type('application/atom+xml').send('<a/>'),
  empty: (res) => res.end(),
  latin1: (res) => res.type('text').end('é', 'latin1'),
  lists: (res) => res.append('Link', ['<a>', '<b>']).set('Cache-Control', 'private').send('x'),
  removal: (res) => (res.removeHeader('X-Powered-By'), res.vary('X-Any').send('x')),
  writeHead: (res) => res.writeHead(203, 'Fine', { 'Content-Type': 'text/csv', A: '1' }).end('x'),
};

const REFUSED = [
  ...[206, 303, 307, 401, 404, 500].map((code) => ['status', status(code)]),
  ['content-type', (res) => res.type('png').send('x')],
  ['too-large', (res) => res.send(LONG + LONG)],
  ['too-large', (res) => (res.type('text').write(LONG), res.end(LONG))],
  ['event-stream', (res) => res.type('text/event-stream').end('data: 1\n\n')],
  ['set-cookie', (res) => res.cookie('a', '1').send('x')],
  ['set-cookie', (res) => res.writeHead(200, { 'Set-Cookie': 'a=1' }).end()],
  ['no-store', (res) => res.set('Cache-Control', 'max-age=0, No-Store').send('x')],
  ['vary-star', (res) => res.vary('*').send('x')],
  ['incomplete', (res) => (res.set('Trailer', 'Sum').addTrailers({ Sum: '1' }), res.end('x'))],
];

describe.each(ALL_SETUPS)('$name', (setup) => {
  function start(handler, { before = [], after = [], target } = {}) {
    const to = { route: '/b', keepQuery: true };
    return startSite(setup, { rules: rule('/a', to), maxSize: '4kb' }, (app, p) => {
      app.get('/a', p.trigger(), (req, res) => res.end());
      app.get('/b', before, p.target(target), after, (req, res) => handler(res, req));
    });
  }
  const hit = async (site, headers, method = 'GET') => {
    await site.trigger('/a');
    const response = await site.send(method, '/b', headers);
    expect(response.outcome).toBe('hit');
    return response;
  };

  test('a hit has the status, headers and bytes of a live response', async () => {
    const site = await start((res, req) => STORED[req.query.name](res));
    const framing = /^(date|age|cache-status|content-length|transfer-encoding)$/;
    const seen = ({ status, headers, bytes }) => [
      status,
      bytes,
      Object.fromEntries(Object.entries(headers).filter(([name]) => !framing.test(name))),
    ];
    for (const name of Object.keys(STORED)) {
      await site.trigger(`/a?name=${name}`);
      const [early, live] = [await site.get(`/b?name=${name}`), await site.get(`/b?name=${name}`)];
      expect([early.outcome, live.outcome], name).toEqual(['hit', 'miss']);
      expect(seen(early), name).toEqual(seen(live));
    }
  });

  test('what cannot be replayed is not stored, with its reason, and runs live', async () => {
    const site = await start((res, req) => REFUSED[req.query.row][1](res));
    for (const row of REFUSED.keys()) {
      await site.trigger(`/a?row=${row}`);
      expect((await site.get(`/b?row=${row}`)).outcome, `row ${row}`).toBe('miss');
    }
    expect(site.reasons('uncacheable')).toEqual(REFUSED.map(([reason]) => reason));
  });

  const page = (res) => res.send(`<script nonce="${res.locals.nonce}"></script>`);
  const fresh = (options) => step((res) => res.cookie('csrf', randomUUID(), options));
  test.each([
    ['private', 'on a shared target', { target: { shared: true } }, STORED.lists],
    ['private', 'in a group', { target: { shared: () => 'staff' } }, STORED.lists],
    ['csp-nonce', 'from before the target', { before: csp() }, page],
    ['csp-nonce', 'from after the target', { after: csp() }, page],
    ['cookie-changed', 'by middleware', { before: fresh() }, STORED.xml],
    ['cookie-changed', 'behind a proxy', { before: fresh({ domain: 'public.test' }) }, STORED.xml],
  ])('not stored: %s, %s', async (reason, _, parts, handler) => {
    const site = await start(handler, parts);
    await site.trigger('/a');
    expect(site.reasons('uncacheable')).toEqual([reason]);
    expect((await site.get('/b')).outcome).toBe('miss');
  });

  test('headers from middleware before the target are the live request’s', async () => {
    let last;
    const before = [
      cors({ origin: true }),
      csp(),
      limiter({ limit: 10 }),
      step((res) => res.set('X-Request-Id', (last = res.locals.nonce)).append('Link', `<${last}>`)),
      step((res, req) => req.headers.origin && res.cookie('seen', '1')),
    ];
    const site = await start((res) => res.append('Link', '<own>').json({}), { before });
    const { headers, cookie } = await hit(site, { origin: 'https://app.test' });
    expect(cookie).toBe('seen=1');
    expect(headers).toMatchObject({
      'access-control-allow-origin': 'https://app.test',
      'content-security-policy': expect.stringContaining(last),
      'x-request-id': last,
      'x-ratelimit-remaining': '8',
      link: `<${last}>, <own>`,
      vary: 'Origin',
    });
  });

  test('a write/end route behind compression decodes the same with gzip and without', async () => {
    const handler = (res) => (res.type('text').write(LONG), res.end('!'));
    const site = await start(handler, { before: compression() });
    const zipped = await hit(site, { 'accept-encoding': 'gzip' });
    expect(gunzipSync(zipped.bytes).toString()).toBe(`${LONG}!`);
    expect((await hit(site)).text).toBe(`${LONG}!`);
  });

  test('a body that the handler encoded is kept from clients that accept otherwise', async () => {
    const site = await start((res) =>
      res.type('text').set('Content-Encoding', 'gzip').end(gzipSync('x')),
    );
    await site.trigger('/a');
    expect((await site.get('/b', { 'accept-encoding': 'br' })).outcome).toBe('miss');
    expect(gunzipSync((await site.get('/b')).bytes).toString()).toBe('x');
  });

  test('HEAD and Range leave the entry; an ETag gives 304', async () => {
    // Only Express makes an ETag by itself.
    const site = await start((res) => (setup.express ? res : res.set('ETag', '"1"')).send('body'));
    const head = await hit(site, {}, 'HEAD');
    expect(head).toMatchObject({ status: 200, text: '', headers: { 'content-length': '4' } });
    expect((await site.get('/b', { range: 'bytes=0-1' })).outcome).toBe('bypass');
    const cached = await site.get('/b', { 'if-none-match': head.headers.etag });
    expect(cached).toMatchObject({ outcome: 'hit', status: 304, text: '' });
    expect(await hit(site, { 'if-none-match': '"old"' })).toMatchObject({
      status: 200,
      text: 'body',
    });
  });

  test('a trigger’s conditions and Range do not reach the prefetch', async () => {
    const site = await start((res, req) => res.json(Object.keys(req.headers).sort()));
    const date = new Date().toUTCString();
    await site.trigger('/a', {
      'if-none-match': '*',
      'if-modified-since': date,
      range: 'bytes=0-1',
    });
    const json = ['host', 'prefetch-call', 'sec-purpose'];
    expect(await site.get('/b')).toMatchObject({ outcome: 'hit', status: 200, json });
  });
});

import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import session from 'express-session';
import express4 from 'express4';
import { describe, expect, test } from 'vitest';
import { as, HOST } from '../../support/http.js';
import { bearer, SETUPS, startSite } from '../../support/site.js';

const ann = as('ann');
const bodyOf = (...urls) => JSON.stringify({ urls });
const padded = (bytes) => bodyOf('/items/1').padEnd(bytes);

/** Posts these very bytes, with a Content-Length or in chunks. */
async function postRaw({ port }, body, { chunked, headers } = {}) {
  const all = { host: HOST, 'content-type': 'application/json', ...ann, ...headers };
  const outgoing = request({
    host: '127.0.0.1',
    port,
    method: 'POST',
    path: '/hints',
    headers: all,
  });
  if (chunked) outgoing.write(body);
  outgoing.end(chunked ? undefined : body);
  const [response] = await once(outgoing, 'response');
  const status = response.statusCode;
  return { status, ...(status === 202 ? void response.resume() : await json(response)) };
}

describe.each(SETUPS)('$name', (setup) => {
  const { express } = setup;

  async function start({ before = [], options, target } = {}) {
    const ran = [];
    const site = await startSite(setup, options, (app, prefetch) => {
      const show = (req, res) => {
        ran.push(req.originalUrl);
        res.json({ user: req.user?.id, accept: req.headers.accept });
      };
      app.use(bearer, ...before);
      app.all('/hints', prefetch.signal());
      app.use('/shops/:shop', express.Router().post('/hints', prefetch.signal()));
      app.post('/locked', (req, res) => res.sendStatus(403), prefetch.signal());
      app.get('/items/:id', prefetch.target(target), show);
      app.get('/cached', prefetch.cache({ lifetime: '1m' }), show);
      app.get('/logout', show);
      app.post('/write', (req, res) => res.json(req.body ?? {}));
    });
    async function hint(urls, headers = ann, more = {}) {
      const response = await site.post('/hints', headers, { urls, ...more });
      await site.idle();
      return response;
    }
    const outcome = async (url, headers = ann) => (await site.get(url, headers)).outcome;
    return { ...site, ran, hint, outcome };
  }

  test('prefetches as the caller, and for nobody else', async () => {
    const site = await start();
    const urls = ['/items/1?a=1#top', `http://${HOST}/cached`, '/items/1?a=1'];
    expect((await site.hint(urls)).status).toBe(202);
    expect(site.ran.toSorted()).toEqual(['/cached', '/items/1?a=1']);
    expect(await site.outcome('/items/1?a=1', as('bob'))).toBe('miss');
    const response = await site.get('/items/1?a=1', ann);
    expect(response).toMatchObject({ outcome: 'hit', json: { user: 'ann' } });
    expect(await site.outcome('/cached')).toBe('hit');
  });

  test('names the source by the pattern of its route', async () => {
    const site = await start();
    await site.post('/shops/north/hints', ann, { urls: ['/items/1'] });
    await site.idle();
    expect(site.seen('stored')).toMatchObject([{ rule: '(hint) /shops/:shop/hints' }]);
  });

  test('skips what is foreign or no target, and runs the rest', async () => {
    const site = await start();
    const foreign = [
      'http://other.test/items/2',
      '//other.test/items/3',
      `https://${HOST}/items/4`,
      'mailto:a',
      '',
    ];
    expect(
      (await site.hint([...foreign, '/logout', '/nowhere', '/hints', '/items/1'])).status,
    ).toBe(202);
    expect(site.ran).toEqual(['/items/1']);
    expect(site.reasons('skipped')).toEqual([
      ...Array(5).fill('cross-origin'),
      ...Array(3).fill('not-a-target'),
    ]);
  });

  // Express 4.16 has neither.
  const { text = express4.text, raw = express4.raw } = express;
  const parsers = {
    'no parser': [],
    'express.json': [express.json()],
    'express.text': [text({ type: '*/*' })],
    'express.raw': [raw({ type: '*/*' })],
  };

  test.each(Object.keys(parsers))('checks the body behind %s, and is no write', async (name) => {
    const site = await start({ before: parsers[name] });
    await site.hint(['/items/0']);
    const refused = (status, reason, words) => ({
      status,
      reason,
      error: expect.stringContaining(words),
    });
    const many = (count) => bodyOf(...Array(count).fill('/items/1'));
    const cases = [
      [padded(16_384), { status: 202 }],
      [`\ufeff${many(10)}`, { status: 202 }],
      [bodyOf(), { status: 202 }],
      [padded(16_385), refused(413, 'too-large', '16 kB')],
      [padded(300_000), refused(413, 'too-large', '16 kB')],
      [many(11), refused(400, 'too-many-urls', 'limit is 10')],
      ['{"urls": [', refused(400, 'malformed', 'not JSON')],
      ['', refused(400, 'malformed', 'not JSON')],
      ['null', refused(400, 'malformed', 'must be an array')],
      [bodyOf('/items/1', 2), refused(400, 'malformed', 'urls[1]')],
      ['{"urls":[],"navigate":1}', refused(400, 'malformed', '"navigate"')],
      [
        bodyOf(),
        refused(415, 'content-type', 'application/json'),
        { 'content-type': 'text/plain' },
      ],
      [
        bodyOf(),
        refused(415, 'content-encoding', 'Content-Encoding'),
        { 'content-encoding': 'gzip' },
      ],
    ];
    for (const [body, expected, headers] of cases) {
      for (const chunked of [false, true]) {
        expect(await postRaw(site, body, { chunked, headers }), body.slice(0, 40)).toEqual(
          expected,
        );
      }
    }
    expect(site.seen('invalidated')).toEqual([]);
    expect(await site.outcome('/items/0')).toBe('hit');
  });

  test.each(Object.keys(parsers).slice(1))('takes over a body that %s has read', async (name) => {
    const [parse] = parsers[name];
    const site = await start({ before: [(req, res, next) => parse(req, res, next)] });
    expect(await postRaw(site, bodyOf('/items/1'), { chunked: true })).toEqual({ status: 202 });
    const large = bodyOf(`/${'x'.repeat(17_000)}`);
    expect(await postRaw(site, large, { chunked: true })).toMatchObject({ status: 413 });
    expect(await postRaw(site, padded(17_000))).toMatchObject({ status: 413 });
    await site.idle();
    expect(await site.outcome('/items/1')).toBe('hit');
  });

  test('is no write when its method or earlier middleware refuses it, unlike its neighbours', async () => {
    const site = await start({ before: [express.json()] });
    await site.hint(['/items/1', '/items/2']);
    for (const method of ['GET', 'PUT', 'DELETE']) {
      const refusal = { status: 405, headers: { allow: 'POST' }, json: { reason: 'method' } };
      expect(await site.send(method, '/hints', ann)).toMatchObject(refusal);
    }
    expect((await site.post('/locked', ann, { urls: [] })).status).toBe(403);
    expect(await site.outcome('/items/1')).toBe('hit');
    expect((await site.post('/write', ann, { a: 1 })).json).toEqual({ a: 1 });
    expect(await site.outcome('/items/2')).toBe('miss');
  });

  test('refuses a cross-site page', async () => {
    const site = await start();
    const statusWith = async (headers) =>
      (await site.hint(['/items/1'], as('ann', headers))).status;
    expect(await statusWith({ 'sec-fetch-site': 'cross-site' })).toBe(403);
    expect(await statusWith({ origin: 'http://other.test' })).toBe(403);
    expect(await statusWith({ origin: 'null' })).toBe(403);
    expect(site.ran).toEqual([]);
    expect(await statusWith({ origin: `http://${HOST}` })).toBe(202);
    expect(await statusWith({ origin: `http://app.${HOST}`, 'sec-fetch-site': 'same-site' })).toBe(
      202,
    );
  });

  test('answers 429 to one user who is over the rate', async () => {
    const site = await start();
    await site.hint(['/items/1']);
    const flood = await Promise.all(
      Array.from({ length: 150 }, () => site.post('/hints', ann, { urls: [] })),
    );
    expect(flood.filter(({ status }) => status === 202).length).toBeGreaterThanOrEqual(49);
    expect(flood.find(({ status }) => status !== 202)).toMatchObject({
      status: 429,
      headers: { 'retry-after': '1' },
      json: { reason: 'rate' },
    });
    expect(site.reasons('dropped')).toContain('user-rate');
    expect((await site.hint(['/items/1'], as('bob'))).status).toBe(202);
    expect(await site.outcome('/items/1')).toBe('hit');
  });

  test('leaves out the headers that belong to the POST', async () => {
    const ofPost = { origin: `http://${HOST}`, 'x-csrf-token': 'once' };
    const site = await start({ target: { vary: ['content-type', ...Object.keys(ofPost)] } });
    const browser = { cookie: 'sid=1; _ga=2', 'accept-language': 'de', accept: '*/*' };
    await site.hint(['/items/1'], { ...browser, ...ofPost });
    expect(await site.outcome('/items/1', browser)).toBe('hit');
  });

  test('keeps the Origin of a page on a sibling origin', async () => {
    const site = await start({ target: { vary: ['origin'] } });
    const headers = as('ann', { origin: `http://app.${HOST}`, 'sec-fetch-site': 'same-site' });
    await site.hint(['/items/1'], headers);
    expect(await site.outcome('/items/1', headers)).toBe('hit');
  });

  test('accepts a document for a navigation', async () => {
    const site = await start({ target: { vary: ['accept'] } });
    await site.hint(['/items/1'], as('ann', { accept: '*/*' }), { navigate: true });
    const accept = 'text/html,application/xhtml+xml,application/xml;q=0.9,*/*;q=0.8';
    expect(await site.outcome('/items/1', as('ann', { accept }))).toBe('hit');
  });

  test('learns what a browser accepts when it navigates, but no other list', async () => {
    const site = await start({ target: { vary: ['accept'] } });
    const agent = { 'user-agent': `Browser for ${setup.name}` };
    const accept = 'text/html,application/xhtml+xml,application/xml;q=0.9,image/new,*/*;q=0.8';
    await site.get('/logout', { ...agent, accept });
    await site.get('/logout', { ...agent, accept: 'text/html;q=0,application/json' });
    await site.hint(['/items/1'], as('ann', agent), { navigate: true });
    expect(await site.outcome('/items/1', as('ann', { ...agent, accept }))).toBe('hit');
  });

  test('uses the session that the hint itself began', async () => {
    const store = new session.MemoryStore();
    const sessions = session({ secret: 'test', store, resave: false, saveUninitialized: true });
    const site = await start({ before: [sessions] });
    const { cookie } = await site.hint(['/items/1'], {});
    expect(await site.outcome('/items/1', { cookie })).toBe('hit');
  });

  test('still answers when the engine is off or closed', async () => {
    const off = await start({ options: { enabled: false }, before: [express.json()] });
    const closed = await start();
    await closed.prefetch.close();
    for (const site of [off, closed]) {
      expect((await site.hint(['/items/1'])).status).toBe(202);
      expect(await postRaw(site, '{')).toMatchObject({ status: 400, reason: 'malformed' });
      expect(site.ran).toEqual([]);
    }
  });
});

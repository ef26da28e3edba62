import express4 from 'express4';
import { createPrefetch } from 'forefetch';
import helmet from 'helmet';
import { describe, expect, test } from 'vitest';
import { as } from '../../support/http.js';
import { bearer, rule, SETUPS, startSite } from '../../support/site.js';

const OPEN = { authorize: () => true };
const OWN = { 'sec-fetch-site': 'same-origin' };
const URLS = ['', '/', '?asset=page.css', '?asset=page.js', '?format=json', '/other'];

async function submit({ port }, fields, headers = OWN) {
  const init = { method: 'POST', headers, body: new URLSearchParams(fields) };
  const response = await fetch(`http://127.0.0.1:${port}/ops`, init);
  return { status: response.status, text: await response.text() };
}

/** A site with one cached route, and the dashboard at /ops. */
const startCached = (setup, before = [], options = OPEN) =>
  startSite(setup, {}, (app, prefetch) => {
    app.use('/ops', ...before, prefetch.dashboard(options));
    const cache = prefetch.cache({ lifetime: '1m', shared: true, tags: ['tea & café'] });
    app.get('/items/:id', cache, (req, res) => res.json({}));
  });

async function fill(site) {
  await expect.poll(async () => (await site.get('/items/1')).outcome).toBe('hit');
}

test.each([undefined, {}, { authorize: true }, { authorize: (req, res, next) => next() }])(
  'is not built from %o',
  (options) => {
    const prefetch = createPrefetch({ rules: [], enabled: false });
    expect(() => prefetch.dashboard(options)).toThrow(/dashboard\(\): option "authorize"/);
  },
);

test.each(['', 'shop', '//a.test', '/\\a.test', '/\t/a.test', 'javascript:void 0', 'https://', 1])(
  'refuses %o as its home',
  (home) => {
    const prefetch = createPrefetch({ rules: [], enabled: false });
    expect(() => prefetch.dashboard({ ...OPEN, home })).toThrow(/option "home".*path on this site/);
  },
);

test.each([
  [undefined, undefined],
  ['/', '/'],
  ['https://shop.test/?a="<b>', 'https://shop.test/?a=&#34;&#60;b&#62;'],
])('links to the home %s', async (home, href) => {
  const site = await startCached({}, [], { ...OPEN, home });
  expect(/<a href="([^"]*)">Back to the app/.exec((await site.get('/ops')).text)?.[1]).toBe(href);
});

describe.each(SETUPS)('$name', (setup) => {
  test('only true lets a request in', async () => {
    let authorize;
    const site = await startCached(setup, [], { authorize: (req) => authorize(req) });
    await fill(site);
    const refusals = [false, undefined, 'false', 1, {}, () => true].map((value) => () => value);
    const fail = () => JSON.parse('secret');
    for (authorize of [...refusals, async () => false, fail, async () => fail()]) {
      const answers = await Promise.all(URLS.map((url) => site.get(`/ops${url}`)));
      answers.push(await submit(site, { route: '/items/:id' }));
      for (const answer of answers)
        expect(answer).toMatchObject({ status: 403, text: expect.stringMatching(/^Forbidden/) });
    }
    expect((await site.get('/items/1')).outcome).toBe('hit');

    authorize = async () => true;
    const answers = await Promise.all(URLS.map((url) => site.get(`/ops${url}`)));
    expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 200, 200, 404]);
    for (const { headers } of answers) expect(headers['cache-control']).toBe('no-store');
    expect(answers[4].json.backend).toBe(setup.backend);
    expect((await site.send('DELETE', '/ops')).status).toBe(405);
  });

  test('clears by tag and by route for all processes, after any body parser', async () => {
    // Express 4.16 lacks the last two.
    const { json, urlencoded, text = express4.text, raw = express4.raw } = setup.express;
    const parsers = [
      json(),
      urlencoded({ extended: true }),
      text({ type: '*/*' }),
      raw({ type: '*/*' }),
    ];
    let parser;
    const site = await startCached(setup, [(...args) => parser(...args)]);
    const other = await site.another();
    for (parser of [(req, res, next) => next(), ...parsers]) {
      for (const fields of [{ tag: 'tea & café' }, { route: ' /items/:id ' }]) {
        await fill(site);
        expect((await submit(other, fields)).text).toContain('Cleared any entries');
        expect((await site.get('/items/1')).outcome).toBe('miss');
      }
    }
  });

  test('one path clears that URL alone, and says so', async () => {
    const site = await startCached(setup);
    const urls = ['/items/1', '/items/1?a=1', '/items/12'];
    const outcomes = () => Promise.all(urls.map(async (url) => (await site.get(url)).outcome));
    for (const [route, said, after] of [
      ['/items/1', 'the URL “/items/1”, with any query', ['miss', 'miss', 'hit']],
      ['/items/1?a=1', 'the URL “/items/1?a=1”.', ['hit', 'miss', 'hit']],
    ]) {
      await expect.poll(outcomes).toEqual(['hit', 'hit', 'hit']);
      expect((await submit(site, { route })).text).toContain(said);
      expect(await outcomes()).toEqual(after);
    }
  });

  test('clears nothing for another site or a bad form', async () => {
    const site = await startCached(setup);
    await fill(site);
    const good = { route: '/items/:id' };
    const origin = `http://127.0.0.1:${site.port}`;
    const cases = [
      [good, {}, 403, 'did not come from this page'],
      [good, { origin: 'null' }, 403, 'did not come'],
      [good, { origin: 'http://other.test' }, 403, 'did not come'],
      [good, { origin, 'sec-fetch-site': 'same-site' }, 403, 'did not come'],
      [good, { origin, 'sec-fetch-site': 'cross-site' }, 403, 'did not come'],
      [{ tag: ' ' }, OWN, 400, 'either a tag or a route'],
      [{ route: 'items' }, OWN, 400, 'unknown route'],
      ...['/itmes/:id', '/itmes/1', '/items'].map((route) => [
        { route },
        OWN,
        400,
        'Did you mean &#34;/items/:id&#34;?',
      ]),
      [{ route: '/items/1?key=*&b=1' }, OWN, 400, '* only at its end'],
      [{ ...good, pad: 'x'.repeat(9_000) }, OWN, 413, '8 kB'],
    ];
    for (const [fields, headers, status, words] of cases) {
      const text = expect.stringContaining(words);
      expect(await submit(site, fields, headers)).toEqual({ status, text });
    }
    expect((await site.get('/items/1')).outcome).toBe('hit');
    const proxied = { origin: 'http://ops.test', 'x-forwarded-host': 'ops.test' };
    expect((await submit(site, good, proxied)).status).toBe(200);
  });

  test('is not cached, counted, learned or taken for a write', async () => {
    const site = await startSite(setup, { learn: true }, (app, prefetch) => {
      app.use(bearer, prefetch.cache({ lifetime: '1m' }));
      app.use('/ops', prefetch.dashboard(OPEN));
    });
    for (const url of ['/ops', '/ops', '/ops?format=json'])
      expect((await site.trigger(url, as('ann'))).outcome).not.toBe('hit');
    expect((await submit(site, { tag: 'a' }, as('ann', OWN))).status).toBe(200);
    await site.idle();
    expect(site.events.map(({ type, reason }) => `${type} ${reason}`)).toEqual([
      'invalidated invalidate',
    ]);
  });

  test('leads with a target that answers 401, and shows no credential or query value', async () => {
    const rules = rule('/start', { route: '/locked', keepQuery: true });
    const site = await startSite(setup, { rules, debug: true }, (app, prefetch) => {
      app.use('/ops', prefetch.dashboard(OPEN));
      app.get('/start', prefetch.trigger(), (req, res) => res.json({}));
      app.get('/locked', prefetch.target(), (req, res) => res.sendStatus(401));
    });
    const headers = as('hidden-token', { cookie: 'sid=hidden-cookie' });
    for (const n of [1, 2, 3, 4]) await site.trigger(`/start?q=hidden${n}`, headers);
    await site.get('/locked?q=hidden', headers);
    const page = async (query = '') => (await site.get(`/ops?key=hidden${query}`, headers)).text;
    await expect.poll(page).toMatch(/always answers 401.*Waiting saved.*>miss</s);
    for (const query of ['', '&format=json'])
      expect(await page(query)).not.toMatch(/hidden(-|\d)|=hidden/);
  });
});

test('says that no worker is running, once the app needs one', async () => {
  const site = await startCached({ backend: 'redis', worker: false });
  await fill(site);
  expect((await site.get('/ops')).text).not.toContain('No worker is running');
  await site.prefetch.warm(['/items/1'], { every: '1h', origin: `http://127.0.0.1:${site.port}` });
  expect((await site.get('/ops')).text).toMatch(/No worker is running.*Waiting saved/s);
});

test('says so when the engine is off', async () => {
  const site = await startSite({}, { enabled: false }, (app, prefetch) =>
    app.use('/ops', prefetch.dashboard(OPEN)),
  );
  expect((await site.get('/ops')).text).toMatch(/is disabled.*no history.*no rules/s);
});

test('does not claim a clearing that was not confirmed', async () => {
  const site = await startCached({});
  await site.prefetch.close();
  const text = expect.stringContaining('did not confirm');
  expect(await submit(site, { tag: 'a' })).toEqual({ status: 503, text });
});

test('keeps the app’s policy, less the upgrade to HTTPS', async () => {
  const site = await startCached({}, [helmet()]);
  const policy = (await site.get('/ops')).headers['content-security-policy'];
  expect(policy).toContain("script-src-attr 'none'");
  expect(policy).not.toContain('upgrade');
});

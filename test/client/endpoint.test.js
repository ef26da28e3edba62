/* global window, document, client, auth */
// The client against an endpoint whose every event the test writes, so that it can be slow or broken.
import { once } from 'node:events';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { openBrowser } from '../support/browser.js';
import { run } from '../support/process.js';
import { gate } from '../support/site.js';
import { openTab, servePage } from './tab.js';

const browser = await openBrowser();

const parcel = (url, more) => ({
  ...{ url, status: 200, statusText: 'OK', headers: [], body: 'delivered' },
  ...{ at: 0, ttl: 30_000, free: ['accept', 'referer'], ...more },
});

/** The page's clock moves only with `tick`. A POST gets no answer until the test gives one. */
async function open(options) {
  const posts = [];
  const holds = new Map();
  const app = express();
  servePage(app);
  app.post('/hints', express.json({ limit: 16_384 }), (req, res) => {
    posts.push({ ...req.body, headers: req.headers, res });
  });
  app.use(async (req, res) => {
    await holds.get(req.path)?.pass();
    res.set({ 'cache-control': 'no-store', 'access-control-allow-origin': '*' }).send('live');
  });
  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => (server.closeAllConnections(), server.close()));
  const home = `http://127.0.0.1:${server.address().port}`;
  const page = await browser.newPage();
  await page.clock.install({ time: 0 });
  const tab = await openTab(page, home, options);
  await page.clock.pauseAt(3_600_000);
  const tick = (ms = 30) => page.clock.runFor(ms);
  let [taken, marks] = [0, 0];

  /** The next POST, for which the page's clock moves by `ms`. */
  async function nextPost(ms) {
    await tick(ms);
    await expect.poll(() => posts.length, { timeout: 10_000 }).toBeGreaterThan(taken);
    const post = posts[taken++];
    async function send(...events) {
      const mark = `: mark ${++marks}.\n\n`;
      if (!post.res.headersSent) post.res.setHeader('content-type', 'text/event-stream');
      post.res.write(events.map((one) => `data: ${JSON.stringify(one)}\n\n`).join('') + mark);
      await tab.hasRead(mark);
    }
    const end = () => send({ end: 'done' }).then(() => post.res.end());
    return { ...post, send, end };
  }

  /** Opens a stream, and sends these events on it. */
  async function stream(...events) {
    await tab.prefetch(`/start/${taken}`);
    const post = await nextPost();
    await post.send(...events);
    return post;
  }

  function hold(path) {
    holds.set(path, gate());
    return holds.get(path);
  }
  /** Begins a request, and gives a function that waits for its text. */
  async function begin(path, init) {
    const start = ([path, init]) => ({
      text: client.fetch(path, { headers: auth(), ...init }).then((response) => response.text()),
    });
    const handle = await page.evaluateHandle(start, [path, init]);
    return () => handle.evaluate(({ text }) => text);
  }
  const postCount = async () => (await tab.sent()).filter((one) => one === 'hint').length;
  return { ...tab, home, tick, nextPost, stream, hold, begin, postCount };
}

test('is plain fetch in Node, keeps no process alive, and names a wrong option', async () => {
  const script = `import { createClient } from 'forefetch/client';
    globalThis.fetch = async (url) => console.log('fetched', url);
    const client = createClient({ endpoint: '/hints' });
    client.prefetch('/items/1');
    await client.fetch('/items/2');
    client.clear();
    for (const options of [undefined, { endpoint: '/hints', maxAge: '5s' }])
      try { createClient(options); } catch (error) { console.log(error.message); }`;
  const result = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: root });
  expect(result).toMatchObject({ code: 0 });
  expect(result.output.trim().split('\n')).toEqual([
    'fetched /items/2',
    'createClient: set endpoint to the URL of signal().',
    'createClient: maxAge must be a number of milliseconds.',
  ]);
});

test('reports a GET while it is out, a write once it has ended, and a use', async () => {
  const { begin, hold, nextPost, get, tick, postCount } = await open();
  hold('/a');
  await begin('/a?x=1#top', { headers: { authorization: 'Bearer ann', accept: 'text/csv' } });
  const first = await nextPost();
  expect(first.headers).toMatchObject({ authorization: 'Bearer ann', accept: 'text/csv' });
  expect(first.urls).toEqual([]);
  expect(first.deliver).toEqual({
    after: [{ method: 'GET', url: '/a?x=1', ago: expect.any(Number) }],
    used: [],
    have: [],
    names: ['accept', 'referer', 'authorization'],
    credentials: false,
  });
  await first.send(parcel('/b'), parcel('/c'), { coming: '/d' }, { unknown: 1 });
  expect([await get('/b'), await get('/c')]).toEqual(['delivered', 'delivered']);
  const second = await nextPost();
  expect(second.deliver).toMatchObject({ used: ['/b', '/c'], have: ['/b', '/c', '/d'] });
  await Promise.all([first.end(), second.end()]);

  const writing = hold('/w');
  const written = await begin('/w', { method: 'PUT' });
  await tick(500);
  expect(await postCount()).toBe(2);
  writing.open();
  await written();
  expect((await nextPost()).deliver.after).toEqual([{ method: 'PUT', url: '/w', ago: 530 }]);
});

test('gives real responses, each once', async () => {
  const { page, home, stream, get, hits } = await open();
  const { send } = await stream(
    parcel('/a', { status: 404, statusText: 'Gone', headers: [['x-a', '1']], body: 'é\n€' }),
    parcel('/empty', { status: 204, body: '' }),
    parcel('/bytes', { body: undefined, base64: '/wD+' }),
    parcel('/moved', { status: 302 }),
  );
  const seen = await page.evaluate(async () => {
    const get = (url) => client.fetch(new Request(url, { headers: auth() }));
    const copy = (await get('/a#top')).clone();
    const { url, type, status, statusText, ok } = copy;
    return {
      ...{ url, type, status, statusText, ok, real: copy instanceof Response },
      ...{ headers: [...copy.headers], text: await copy.text(), empty: (await get('/empty')).body },
      bytes: [...new Uint8Array(await (await get('/bytes')).arrayBuffer())],
    };
  });
  expect(seen).toEqual({
    ...{ url: `${home}/a`, type: 'basic', status: 404, statusText: 'Gone', ok: false, real: true },
    ...{ headers: [['x-a', '1']], text: 'é\n€', empty: null, bytes: [255, 0, 254] },
  });
  await send(parcel('/a'));
  expect([await get('/a'), await get('/moved')]).toEqual(['live', 'live']);
  expect(await hits()).toEqual(['/a', '/empty', '/bytes']);
});

test('answers only a request that it can answer truly', async () => {
  const headers = `() => ({ ...auth(), 'x-team': 'a', 'x-trace': '1', 'content-type': 'text/csv' })`;
  const { page, home, stream, get } = await open(`{ headers: ${headers} }`);
  const team = { 'x-team': 'a' };
  const misses = [
    { headers: {} },
    ...[{ 'x-team': 'b' }, { 'x-new': '1' }, { accept: 'text/csv' }, { 'content-type': 'text/csv' }]
      .concat({ range: 'bytes=0-' }, { 'if-none-match': '"a"' })
      .map((more) => ({ headers: { ...team, ...more } })),
    ...['no-store', 'reload', 'no-cache'].map((cache) => ({ cache })),
    ...[{ credentials: 'omit' }, { credentials: 'include' }, { mode: 'no-cors' }],
    ...[{ referrer: '/other' }, { referrerPolicy: 'no-referrer' }],
  ];
  const urls = [...misses.keys(), 'same', 'moved', 'signed'].map((name) => `/${name}`);
  await stream(...urls.map((url) => parcel(url, { free: ['x-trace'] })), parcel('/anywhere'));
  for (const [index, init] of misses.entries())
    expect(await get(`/${index}`, { headers: team, ...init }), JSON.stringify(init)).toBe('live');
  await expect(get('/signed', { headers: team, integrity: 'sha256-AAAA' })).rejects.toThrow();
  const elsewhere = `${home.replace('127.0.0.1', 'localhost')}/same`;
  expect(await page.evaluate(async (url) => (await client.fetch(url)).text(), elsewhere)).toBe(
    'live',
  );
  expect(await get('/same', { headers: { ...team, 'x-trace': '2' } })).toBe('delivered');
  await page.evaluate(() => window.history.pushState(0, '', '/next'));
  expect(await get('/moved', { headers: team })).toBe('live');
  expect(await get('/anywhere', { headers: { ...team, 'x-trace': '1' } })).toBe('delivered');
});

test('a response expires by maxAge or ttl, from when it was authenticated, also in sleep', async () => {
  const { page, stream, get, tick } = await open('{ maxAge: 5000 }');
  const { send } = await stream(parcel('/short', { ttl: 1000 }), parcel('/a'));
  await tick(2000);
  await send(parcel('/slow'), parcel('/later', { at: 1500 }), parcel('/slept', { at: 1500 }));
  expect([await get('/short'), await get('/a')]).toEqual(['live', 'delivered']);
  await tick(3000);
  expect([await get('/slow'), await get('/later')]).toEqual(['live', 'delivered']);
  await page.clock.setSystemTime(7_200_000);
  expect(await get('/slept')).toBe('live');
});

test('holds at most 50 responses and 2 MB, the newest', async () => {
  const { stream, get } = await open();
  const many = (count, more) =>
    Array.from({ length: count }, (_, n) => parcel(`/${count}/${n}`, more));
  const { send } = await stream(...many(51));
  expect([await get('/51/0'), await get('/51/1')]).toEqual(['live', 'delivered']);
  await send(...many(9, { body: 'x'.repeat(240_000) }));
  expect([await get('/9/0'), (await get('/9/1')).length]).toEqual(['live', 240_000]);
});

describe('all that is held or on its way is dropped by', () => {
  const inOtherTab = (act) => async (tab) => {
    const other = await openTab(await tab.page.context().newPage(), tab.home);
    // Channels of one page get a message in the order of their making.
    await tab.page.evaluate(() => {
      window.tabs = new BroadcastChannel('forefetch');
      window.tabs.onmessage = () => (window.told = true);
    });
    await act(other);
    await expect.poll(() => tab.page.evaluate(() => window.told)).toBe(true);
  };
  const write = ({ get }) => get('/w', { method: 'POST' });
  const clear = ({ page }) => page.evaluate(() => client.clear());

  test.for([
    ['a write', write],
    [
      'a write that has only begun',
      ({ hold, begin }) => (hold('/w'), begin('/w', { method: 'DELETE' })),
    ],
    ['a write in another tab', inOtherTab(write)],
    ['clear()', clear],
    ['clear() in another tab', inOtherTab(clear)],
    [
      'a request with another token',
      ({ get }) => get('/x', { headers: { authorization: 'Bearer bob' } }),
    ],
    ['a new cookie', ({ page }) => page.evaluate(() => (document.cookie = 'team=b'))],
    [
      'leaving the page',
      ({ page }) => page.evaluate(() => window.dispatchEvent(new Event('pagehide'))),
    ],
    ['stop()', ({ page }) => page.evaluate(() => client.stop())],
    [
      'another token in headers()',
      async ({ page, stream }) => {
        await page.evaluate(() => (window.token = 'bob'));
        await stream();
        await page.evaluate(() => (window.token = 'ann'));
      },
    ],
  ])('%s', async ([, act]) => {
    const tab = await open();
    const { send } = await tab.stream(parcel('/held'), { coming: '/coming' });
    await act(tab);
    await send(parcel('/late'));
    for (const url of ['/held', '/coming', '/late']) expect(await tab.get(url)).toBe('live');
  });

  test('the end of a write, even of one that fails', async () => {
    const { page, hold, stream, get } = await open();
    const writing = hold('/w');
    await page.evaluate(() => {
      const { signal } = (window.writer = new AbortController());
      window.writing = client.fetch('/w', { method: 'POST', signal }).catch(({ name }) => name);
    });
    await writing.reached;
    await stream(parcel('/held'));
    expect(await page.evaluate(() => (window.writer.abort(), window.writing))).toBe('AbortError');
    expect(await get('/held')).toBe('live');
  });
});

test('waits for what is announced: until it comes, is gone, or 200 ms have passed', async () => {
  const { stream, begin, tick, sent, hold } = await open();
  const { send } = await stream(...['/a', '/b', '/c'].map((coming) => ({ coming })));
  hold('/c');
  const [a, again, b, c] = [
    await begin('/a'),
    await begin('/a'),
    await begin('/b'),
    await begin('/c'),
  ];
  await tick(199);
  expect(await sent()).toEqual(['hint']);
  await send(parcel('/a'), { gone: '/b' });
  expect([await a(), await again(), await b()]).toEqual(['delivered', 'live', 'live']);
  expect(await sent()).not.toContain('GET /c');
  await tick(1);
  expect(await sent()).toContain('GET /c');
  await send(parcel('/c'));
  expect(await c()).toBe('delivered');
});

test('what is not announced races, and a copy that loses is not kept', async () => {
  const { stream, begin, hold, get } = await open();
  const { send } = await stream();
  const slow = hold('/slow');
  const text = await begin('/slow');
  await slow.reached;
  expect(await get('/quick')).toBe('live');
  await send(parcel('/slow'), parcel('/quick'));
  expect([await text(), await get('/quick')]).toEqual(['delivered', 'live']);
});

test('a use is reported when its chain has ended, or after 330 ms', async () => {
  const { stream, get, tick, nextPost, postCount } = await open();
  const { send } = await stream(...['/a', '/b', '/c'].map((coming) => ({ coming })), parcel('/a'));
  await get('/a');
  await tick(300);
  expect(await postCount()).toBe(1);
  const second = await nextPost();
  expect(second.deliver.used).toEqual(['/a']);
  await second.end();
  await send(parcel('/b'), parcel('/c'));
  await get('/b');
  expect((await nextPost()).deliver).toMatchObject({ used: ['/b'], have: ['/b', '/c'] });
});

test('an aborted request rejects at once, and uses nothing up', async () => {
  const { page, stream, get } = await open();
  const { send } = await stream(parcel('/a'), { coming: '/b' });
  const reasons = await page.evaluate(() => {
    const aborter = new AbortController();
    const get = (url) =>
      client.fetch(url, { headers: auth(), signal: aborter.signal }).catch(String);
    const waiting = get('/b');
    aborter.abort('left');
    return Promise.all([waiting, get('/a')]);
  });
  expect(reasons).toEqual(['left', 'left']);
  await send(parcel('/b'));
  expect([await get('/a'), await get('/b')]).toEqual(['delivered', 'delivered']);
});

test('a body cannot be read after an abort, delivered or fetched', async () => {
  const { page, stream, hits } = await open();
  await stream(parcel('/a'));
  const read = () =>
    page.evaluate(async () => {
      const aborter = new AbortController();
      const response = await client.fetch('/a', { headers: auth(), signal: aborter.signal });
      aborter.abort();
      return response.text().catch(({ name }) => name);
    });
  expect([await read(), await read()]).toEqual(['AbortError', 'AbortError']);
  expect(await hits()).toEqual(['/a']);
});

test('a silent or buffered endpoint holds up nothing, and gets two connections', async () => {
  const { get, nextPost, tick, postCount } = await open();
  await get('/a');
  const first = await nextPost();
  await get('/b');
  await nextPost();
  for (let n = 0; n < 12; n++) expect(await get(`/${n}?${'x'.repeat(2000)}`)).toBe('live');
  await tick();
  expect(await postCount()).toBe(2);
  await first.end();
  const { deliver, headers } = await nextPost();
  expect(deliver.after).toHaveLength(7);
  expect(Number(headers['content-length'])).toBeLessThan(16_384);
});

test('a stream that is cut off releases its waiters, and keeps what came whole', async () => {
  const { stream, begin, get, errors } = await open();
  const { res } = await stream(parcel('/a'), { coming: '/b' });
  const waiting = await begin('/b');
  res.write('data: {"url":"/b","sta', () => res.destroy());
  expect([await waiting(), await get('/a')]).toEqual(['live', 'delivered']);
  expect(await errors()).toHaveLength(1);
});

test.for([
  ['is missing', (res) => res.sendStatus(404), { status: 404 }],
  ['is the app’s own page', (res) => res.send('<p>'), { status: 200 }],
  [
    'refuses',
    (res) => res.status(429).json({ error: 'Slow down.', reason: 'rate' }),
    { reason: 'rate' },
  ],
  ['sends nonsense', (res) => res.type('text/event-stream').end('data: {\n\n'), {}],
])('an endpoint that %s is reported, and asked ever more rarely', async ([, answer, error]) => {
  const { get, prefetch, nextPost, tick, errors, postCount } = await open();
  for (const [index, pause] of [1000, 2000].entries()) {
    await get('/a');
    answer((await nextPost()).res);
    await expect.poll(errors).toMatchObject(Array(index + 1).fill(error));
    await tick(pause - 100);
    await prefetch(`/hinted/${index}`);
    expect(await get('/b')).toBe('live');
    await tick(100);
    expect(await postCount()).toBe(index + 1);
  }
});

test('sends nothing of its own under Save-Data', async () => {
  const { page, get, prefetch, tick, sent } = await open();
  await page.evaluate(
    () => void Object.defineProperty(navigator.connection, 'saveData', { value: true }),
  );
  await prefetch('/a');
  await get('/b');
  await tick();
  expect(await sent()).toEqual(['GET /b']);
});

test('can take the place of the global fetch', async () => {
  const { page, stream, prefetch } = await open();
  await page.evaluate(() => void (window.fetch = client.fetch));
  await stream(parcel('/a'));
  await prefetch('/other');
  const get = (url) =>
    page.evaluate(async (url) => (await fetch(url, { headers: auth() })).text(), url);
  expect([await get('/a'), await get('/a')]).toEqual(['delivered', 'live']);
});

/* global window, document */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import cors from 'cors';
import express from 'express';
import { expect, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { openBrowser, PHONE } from '../support/browser.js';
import { run } from '../support/process.js';
import { bearer, startSite } from '../support/site.js';

const browser = await openBrowser();
const shipped = readFileSync(join(root, 'dist/client/index.js'), 'utf8');

const PAGE = `<!doctype html><meta name="viewport" content="width=device-width">
  <p><button id="one" data-prefetch="/items/1"><b>One</b> <i>more</i></button>
  <p><a id="link" href="/items/2#end" data-prefetch>Two</a>
  <p><a id="plain" href="/items/3">Three</a>`;

/** A page with the client started, and a clock that moves only with `tick`. */
async function open({ options, device, prepare } = {}) {
  const hints = [];
  const site = await startSite({ backend: 'embedded' }, {}, (app, prefetch) => {
    const note = (req, res, next) => {
      res.on('finish', () =>
        hints.push({ ...req.body, status: res.statusCode, headers: req.headers }),
      );
      next();
    };
    app.use(cors({ origin: true, credentials: true }), bearer, express.json());
    app.get('/', (req, res) => res.cookie('sid', 'ann').send(PAGE));
    app.get('/client.js', (req, res) => res.type('js').send(shipped));
    app.post('/hints', note, prefetch.signal());
    app.get('/items/:id', prefetch.target(), (req, res) =>
      res.format({ json: () => res.json('data'), html: () => res.send('<p>document') }),
    );
  });
  const page = await browser.newPage(device);
  await page.clock.install({ time: 0 });
  await page.goto(`http://127.0.0.1:${site.port}/`);
  await page.clock.pauseAt(3_600_000);
  if (prepare) await page.evaluate(prepare);
  await page.evaluate(`import('/client.js').then(({ startHints }) => {
    const { fetch } = window;
    const calls = (window.calls = []);
    window.fetch = (...args) => calls[calls.push(fetch(...args)) - 1];
    window.startHints = startHints;
    window.hints = startHints({ endpoint: '/hints', ...${options ?? '{}'} });
  })`);

  /** Lets time pass, and gives the lists of URLs that the server got meanwhile. */
  async function tick(ms = 100) {
    const before = tick.seen ?? 0;
    await page.clock.runFor(ms);
    await page.evaluate(() => Promise.allSettled(window.calls));
    await site.idle();
    tick.seen = hints.length;
    return hints.slice(before).map(({ urls }) => urls);
  }
  const send = (urls) => page.evaluate((given) => window.hints.send(given), urls);
  return { site, page, hints, tick, send };
}

test('ships as one module of under 4 kB gzipped', () => {
  expect(gzipSync(shipped).length).toBeLessThan(4000);
  expect(shipped).not.toMatch(/\bimport\b|\brequire\b/);
});

test('does nothing in Node', async () => {
  const script = `import { startHints } from 'forefetch/client';
    globalThis.fetch = () => console.log('fetched');
    startHints({ endpoint: '/hints' }).send('/items/1');`;
  const result = await run(process.execPath, ['--input-type=module', '-e', script], { cwd: root });
  expect(result).toMatchObject({ code: 0, output: '' });
});

test('hints where the pointer rests, not where it passes', async () => {
  const { page, tick } = await open();
  await page.hover('#link');
  expect(await tick(40)).toEqual([]);
  await page.hover('#plain');
  expect(await tick()).toEqual([]);
  await page.hover('#one b');
  expect(await tick(40)).toEqual([]);
  await page.hover('#one i');
  expect(await tick(40)).toEqual([['/items/1']]);
});

test('hints on focus, also of an element added later', async () => {
  const { page, tick } = await open();
  await page.evaluate(() =>
    document.body.insertAdjacentHTML('afterbegin', '<button data-prefetch="items/9">Nine</button>'),
  );
  await page.keyboard.press('Tab');
  expect(await tick()).toEqual([['/items/9']]);
});

test('hints several URLs of one element, and keeps a space inside a URL', async () => {
  const { page, tick } = await open();
  await page.$eval('#one', (one) => (one.dataset.prefetch = '/items/1?q=a b\n  /items/2'));
  await page.hover('#one');
  expect(await tick()).toEqual([['/items/1?q=a%20b', '/items/2']]);
});

test('tells onError of a refusal', async () => {
  const options = `{ endpoint: '/missing', onError: (error) => (window.failed = error) }`;
  const { page, tick, send } = await open({ options });
  await send('/items/1');
  await tick();
  await expect
    .poll(() => page.evaluate(() => [window.failed?.status, window.failed?.message]))
    .toEqual([404, 'forefetch: /missing answered 404. Is signal() there?']);
});

test('hints at the start of a touch', async () => {
  const { page, tick } = await open({ device: PHONE });
  await page.tap('#one');
  expect(await tick(10)).toEqual([['/items/1']]);
  expect(await tick()).toEqual([]);
});

test('a hinted fetch is a hit, with its token', async () => {
  const { page, tick } = await open({
    options: `{ headers: async () => ({ Authorization: 'Bearer ann' }) }`,
  });
  await page.hover('#one');
  await tick();
  const seen = await page.evaluate(async () => {
    const response = await fetch('/items/1', { headers: { Authorization: 'Bearer ann' } });
    return [response.headers.get('cache-status'), await response.json()];
  });
  expect(seen).toEqual([expect.stringContaining('; hit'), 'data']);
});

test('a hinted navigation is a hit, though the response varies on Accept', async () => {
  const options = `{ headers: { Authorization: 'Bearer ann', 'X-CSRF-Token': 'once' } }`;
  const { page, tick, hints } = await open({ options });
  await page.hover('#link');
  expect(await tick()).toEqual([['/items/2']]);
  expect(hints[0].headers['x-csrf-token']).toBe('once');
  const [response] = await Promise.all([page.waitForResponse(/items\/2/), page.click('#link')]);
  expect(response.headers()).toMatchObject({
    'cache-status': expect.stringContaining('; hit'),
    vary: expect.stringContaining('Accept'),
  });
  expect(await page.textContent('p')).toBe('document');
});

test('batches within the limits of the server', async () => {
  const { tick, send, hints } = await open();
  const sizes = async () => (await tick()).map((urls) => urls.length).sort();
  await send('/items/first');
  await send(Array.from({ length: 22 }, (_, id) => `/items/${id}`));
  expect(await sizes()).toEqual([10, 10, 3]);
  await send([1, 2, 3].map((id) => `/items/${id}?q=${'é'.repeat(1000)}`));
  expect(await sizes()).toEqual([1, 2]);
  await send([`/items/1?${'\\'.repeat(7800)}`, `/items/1?${'x'.repeat(20_000)}`]);
  expect(await sizes()).toEqual([1]);
  expect(new Set(hints.map(({ status }) => status))).toEqual(new Set([202]));
});

test('drops a repeat until its time is up or its element is clicked', async () => {
  const { page, tick, send } = await open();
  await send(['/items/1', 'items/1#top']);
  expect(await tick()).toEqual([['/items/1']]);
  await send('/items/1');
  expect(await tick(10_000)).toEqual([]);
  await send('/items/1');
  expect(await tick()).toEqual([['/items/1']]);
  await page.click('#one');
  expect(await tick()).toEqual([]);
  await page.hover('#plain');
  await page.hover('#one');
  expect(await tick()).toEqual([['/items/1']]);
});

test('sends nothing under Save-Data, or once stopped', async () => {
  const prepare = () =>
    void Object.defineProperty(navigator.connection, 'saveData', { value: true, writable: true });
  const { page, tick, send } = await open({ prepare });
  await page.hover('#one');
  await send('/items/5');
  expect(await tick()).toEqual([]);
  await page.evaluate(() => (navigator.connection.saveData = false));
  await send('/items/5');
  expect(await tick()).toEqual([['/items/5']]);
  await send('/items/6');
  await page.evaluate(() => window.hints.stop());
  await page.hover('#link');
  expect(await tick()).toEqual([]);
});

test('throws nothing into the page, and tries again after a failure', async () => {
  const options = `{ headers() { if (!window.ready) throw new Error('no token yet'); } }`;
  const { page, tick, send } = await open({ options });
  await send('/items/1');
  expect(await tick()).toEqual([]);
  await page.evaluate(() => ((window.ready = true), window.startHints().send('/items/2')));
  await send([null, '', 'http://', 'mailto:a', 'http://other.test/items/1', '/items/1']);
  expect(await tick()).toEqual([['/items/1']]);
});

test('a page of another site is refused, even where CORS lets it in', async () => {
  const { site, page } = await open();
  await page.goto(`http://localhost:${site.port}/`);
  const status = await page.evaluate(async (endpoint) => {
    const headers = { 'content-type': 'application/json' };
    return (await fetch(endpoint, { method: 'POST', headers, body: '{"urls":["/items/1"]}' }))
      .status;
  }, `http://127.0.0.1:${site.port}/hints`);
  expect(status).toBe(403);
});

/* global window, client, auth */
// The client and the real server together, with the page on another site than its API.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import { expect, onTestFinished, test } from 'vitest';
import { root } from '../../scripts/lib/paths.js';
import { openBrowser } from '../support/browser.js';
import { compression, cors } from '../support/middleware.js';
import { ALL_SETUPS, bearer, gate, startSite } from '../support/site.js';
import { openTab, servePage } from './tab.js';

const browser = await openBrowser();
const manual = readFileSync(join(root, 'docs/delivery.md'), 'utf8');

const step = (from, to, follow) => ({
  trigger: { route: `/${from}/:id` },
  targets: [
    { route: `/${to}/:id`, params: { id: { strategy: 'fromBody', path: '$.id' } }, follow },
  ],
});
const rules = { rules: [step('a', 'b', 1), step('b', 'c', 0), step('c', 'd', 0)] };

async function open({ setup = {}, signal, options = '' } = {}) {
  const pages = express();
  servePage(pages, '<button>Open</button>');
  pages.use('/axios', express.static(join(root, 'node_modules/axios/dist/esm')));
  pages.use('/query', express.static(join(root, 'node_modules/@tanstack/query-core/build/modern')));
  const server = pages.listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => (server.closeAllConnections(), server.close()));
  const origin = `http://localhost:${server.address().port}`;

  const [runs, holds] = [[], new Map()];
  let version = 1;
  const site = await startSite(setup, { rules }, (app, prefetch) => {
    app.use(
      compression({ threshold: 0 }),
      cors({ origin, credentials: true, exposedHeaders: 'x-shown' }),
      bearer,
    );
    app.post('/hints', prefetch.signal({ deliver: true, origins: [origin], ...signal }));
    app.post('/write', (req, res) => res.json((version += 1)));
    for (const kind of 'abcd') {
      app.get(`/${kind}/:id`, prefetch.trigger(), prefetch.target(), async (req, res) => {
        runs.push(req.url);
        await holds.get(req.url)?.pass();
        res.set({ 'x-shown': 'yes', 'x-hidden': 'no' });
        res.json({ id: req.params.id, for: req.user.id, team: req.headers['x-team'], version });
      });
    }
  });
  const api = `http://127.0.0.1:${site.port}`;
  const tab = await openTab(
    await browser.newPage(),
    origin,
    `{ endpoint: '${api}/hints', ${options} }`,
  );
  return {
    ...{ ...tab, site, api, runs, holds },
    json: async (path, init) => JSON.parse(await tab.get(api + path, init)),
    holding: (path) => tab.hasRead(`{"url":"${path}"`),
  };
}

test('what a slow request predicts is delivered, though its first stream has ended', async () => {
  const { json, holds, hasRead, holding, hits } = await open();
  const slow = holds.set('/a/1', gate()).get('/a/1');
  const loading = json('/a/1');
  await hasRead('"idle"');
  slow.open();
  await loading;
  await holding('/b/1');
  await json('/b/1');
  expect(await hits()).toEqual(['/b/1']);
});

test.for(ALL_SETUPS)(
  'a chain is delivered, and its use hits and predicts: $name',
  async (setup) => {
    const { json, holding, hits, sent, runs, site, errors } = await open({ setup });
    await json('/a/1');
    await holding('/c/1');
    for (const path of ['/b/1', '/c/1'])
      expect(await json(path)).toEqual({ id: '1', for: 'ann', version: 1 });
    await holding('/d/1');
    await json('/d/1');
    expect(await hits()).toEqual(['/b/1', '/c/1', '/d/1']);
    expect((await sent()).filter((one) => one !== 'hint')).toEqual(['GET /a/1']);
    await expect.poll(() => site.seen('hit')).toHaveLength(3);
    expect(runs.slice(0, 4)).toEqual(['/a/1', '/b/1', '/c/1', '/d/1']);
    expect(await errors()).toEqual([]);
  },
);

test.for(['same-origin', 'include'])(
  'a delivered response looks as a fetched one, with credentials %s',
  async (credentials) => {
    const { page, api, prefetch, holding, hits } = await open({
      options: `credentials: '${credentials}'`,
    });
    await prefetch(`${api}/d/1`);
    await holding('/d/1');
    const look = () =>
      page.evaluate(
        async ([target, credentials]) => {
          const response = await client.fetch(target, { headers: auth(), credentials });
          const { url, type, status, statusText, redirected } = response;
          const headers = [...response.headers].filter(([name]) => name !== 'content-length');
          return {
            url,
            type,
            status,
            statusText,
            redirected,
            headers,
            text: await response.text(),
          };
        },
        [`${api}/d/1`, credentials],
      );
    const delivered = await look();
    expect(delivered).toEqual(await look());
    expect(delivered.headers).toContainEqual(['x-shown', 'yes']);
    expect(await hits()).toEqual(['/d/1']);
  },
);

test('hover asks for several URLs, and a header counts only if the app read it', async () => {
  const options = `headers: () => ({ ...auth(), 'x-team': 'a', 'x-trace': '1' })`;
  const { page, api, json, holding, hits } = await open({ options });
  await page.$eval(
    'button',
    (button, urls) => (button.dataset.prefetch = urls),
    `${api}/d/1 ${api}/d/2`,
  );
  await page.hover('button');
  await Promise.all(['/d/1', '/d/2'].map(holding));
  expect(await json('/d/1', { headers: { 'x-team': 'a' } })).toMatchObject({ team: 'a' });
  expect(await json('/d/2', { headers: { 'x-team': 'b' } })).toMatchObject({ team: 'b' });
  expect(await hits()).toEqual(['/d/1']);
});

test('a request for a running prefetch runs no handler of its own', async () => {
  const { api, prefetch, hasRead, json, holds, runs, page } = await open();
  holds.set('/d/1', gate());
  await prefetch(`${api}/d/1`);
  await hasRead('{"coming":"/d/1"}');
  const answer = json('/d/1');
  await page.evaluate(() => {});
  holds.get('/d/1').open();
  expect(await answer).toMatchObject({ id: '1' });
  expect(runs).toEqual(['/d/1']);
});

test('a write shows at once, and another user gets their own', async () => {
  const { page, json, holding, hits } = await open();
  await json('/a/1');
  await holding('/c/1');
  await json('/write', { method: 'POST' });
  expect(await json('/c/1')).toMatchObject({ version: 2 });
  await holding('/d/1');
  await page.evaluate(() => (window.token = 'bob'));
  expect(await json('/d/1')).toMatchObject({ for: 'bob' });
  expect(await hits()).toEqual([]);
});

test('a site that is not listed is told so, and its requests work', async () => {
  const { json, errors } = await open({ signal: { origins: [] } });
  expect(await json('/a/1')).toMatchObject({ id: '1' });
  const message = expect.stringContaining('signal({ origins })');
  await expect.poll(errors).toEqual([{ status: 403, reason: 'cross-site', message }]);
});

test('without deliver, a hint is still a hit on the server', async () => {
  const { api, site, prefetch, json, errors, hits } = await open({ signal: { deliver: false } });
  await prefetch(`${api}/d/1`);
  await expect.poll(() => site.seen('stored')).toHaveLength(1);
  await json('/d/1');
  expect([site.seen('hit').length, await hits(), await errors()]).toEqual([1, [], []]);
});

test.for([
  [
    'TanStack Query',
    `const { QueryClient } = await import('/query/index.js')`,
    '(url) => queryClient.fetchQuery({ queryKey: [url] })',
    `(url) => client.fetch(url, { method: 'POST', headers: headers() })`,
  ],
  [
    'axios',
    `const { default: axios } = await import('/axios/axios.js')`,
    'async (url) => (await api.get(url)).data',
    '(url) => api.post(url, {})',
  ],
])('the manual’s recipe for %s hits, and shows a write', async ([title, load, read, write]) => {
  const [, recipe] = new RegExp(`^## ${title}\\s+\`\`\`js(.*?)\`\`\``, 'ms').exec(manual);
  const { page, api, holding, hits } = await open();
  // A bundler would fill in `process.env`.
  await page.evaluate(`(async () => {
    window.process = { env: {} };
    const headers = auth;
    ${load};
    ${recipe}
    window.recipe = { read: ${read}, write: ${write} };
  })()`);
  const call = (name, path) =>
    page.evaluate(([name, url]) => window.recipe[name](url), [name, api + path]);
  await call('read', '/a/1');
  await holding('/c/1');
  expect(await call('read', '/b/1')).toEqual({ id: '1', for: 'ann', version: 1 });
  await call('write', '/write');
  expect(await call('read', '/c/1')).toMatchObject({ version: 2 });
  expect(await hits()).toContain('/b/1');
});

import { expect, test } from 'vitest';
import { startSite } from '../support/site.js';
import { project } from './project.js';

const step = (strategy, options) => ({ strategy, ...options });
const rules = {
  rules: [
    {
      name: 'browse',
      trigger: { route: '/api/items' },
      targets: [
        {
          route: '/api/items/:id',
          params: { id: [step('fromBody', { path: '$.data[*].id' }), step('limit', { count: 2 })] },
        },
        { route: '/api/items', when: step('fromBody', { path: '$.more' }) },
      ],
    },
    {
      name: 'login',
      trigger: { method: 'POST', route: '/api/login' },
      targets: [
        {
          route: '/api/users/:name',
          params: { name: step('fromRequestBody', { path: 'name' }) },
          headers: { authorization: step('bearerToken', { path: 'token' }) },
        },
      ],
    },
  ],
};
const BODY = JSON.stringify({ data: [{ id: 1 }, { id: 'é' }, { id: 3 }], token: 't1' }, null, 1);

const userWith = (files, env) =>
  project({ 'rules/all.json': JSON.stringify(rules), 'body.json': BODY, ...files }, env);
const explain = (line, files, env) => userWith(files, env).run('explain', ...line.split(' '));
const requestsIn = ({ stdout }) =>
  JSON.parse(stdout).rules.flatMap(({ targets }) => targets.flatMap(({ requests }) => requests));

test('shows each step, request and skip, with no app and no Redis', async () => {
  const env = { PREFETCH_REDIS_URL: 'redis://127.0.0.1:1' };
  const { code, stdout } = await explain('get /api/items --body body.json', {}, env);
  expect(code).toBe(0);
  expect(stdout).toMatch(/params\.id +fromBody +\[1,"é",3]\n +limit +\[1,"é"]\n/);
  expect(stdout).toMatch(/GET \/api\/items\/1\n[^]*GET \/api\/items\/%C3%A9\n/);
  expect(stdout).toMatch(/when +fromBody +\(nothing\)\n +Skipped \(condition\)/);
  expect(stdout).toContain('2 requests, 1 skipped.');
});

test('gives the very request that the engine makes', async () => {
  const headers = { cookie: 'sid=old; _ga=1', 'accept-language': 'de', 'x-other': '1' };
  const setCookies = ['sid=new; Path=/', 'csrf=c; Path=/'];
  const made = [];
  const site = await startSite({ backend: 'embedded' }, { rules }, (app, prefetch) => {
    app.post('/api/login', prefetch.trigger(), (req, res) => {
      made.push(req.headers);
      req.body = { name: 'ann' };
      res.set('set-cookie', setCookies).type('json').send(BODY);
    });
    app.get('/api/users/:name', prefetch.target(), (req, res) => {
      made.push({ url: req.url, headers: req.headers });
      res.json({});
    });
  });
  await fetch(`http://127.0.0.1:${site.server.address().port}/api/login`, {
    method: 'POST',
    headers,
  });
  await site.idle();

  const [sent, prefetched] = made;
  const result = await userWith({ 'in.json': '{"name":"ann"}' }).run(
    ...'explain POST /api/login --json --body body.json --request-body in.json'.split(' '),
    ...Object.entries(sent).flatMap(([name, value]) => ['--header', `${name}: ${value}`]),
    ...setCookies.flatMap((cookie) => ['--response-header', `Set-Cookie: ${cookie}`]),
  );
  expect(prefetched.headers.authorization).toBe('Bearer t1');
  expect(requestsIn(result)).toEqual([prefetched]);
});

test('reads a form by its type', async () => {
  const type = 'content-type:application/x-www-form-urlencoded';
  const line = `POST https://shop.test/api/login --json --body body.json --request-body form --header ${type}`;
  expect(requestsIn(await explain(line, { form: 'name=a+b\r\n' }))).toMatchObject([
    { url: '/api/users/a%20b', headers: { host: 'shop.test' } },
  ]);
});

test('a body with a BOM, CRLF or UTF-16 reads like a clean one', async () => {
  const windows = `\uFEFF${BODY.replaceAll('\n', '\r\n')}`;
  const wide = () => Buffer.from(windows, 'utf16le');
  const [clean, ...others] = await Promise.all(
    [BODY, windows, wide(), wide().swap16()].map((body) =>
      explain('GET /api/items --json --body body.json', { 'body.json': body }),
    ),
  );
  expect(requestsIn(clean)).toHaveLength(2);
  for (const other of others) expect(other).toEqual(clean);
});

test.each([
  ['GET /api/login', 1, /No rule matches GET[^]*POST \/api\/login, .*the method differs/],
  ['GET /items', 1, /nearest:\n {2}GET \/api\/items, .*the path differs/],
  ['GET /something/else/entirely', 1, /entirely\.\n$/],
  ['GET /api/items --status 404', 1, /does not fire on status 404/],
  ['GET /api/items', 0, /Skipped \(no-body\)[^]*--body <file>/],
  ['GET /api/items --body bad.json', 0, /Skipped \(not-json\)[^]*bad\.json:2: not JSON/],
  ['GET /api/items --body big.json', 0, /Skipped \(too-large\)[^]*maxSize/],
  ['GET /api/items --body long.json', 0, /2 requests/],
  ['GET /api/items --body gone.json', 1, /Could not read gone\.json/],
  ['POST /api/login --request-body bad.json', 1, /bad\.json:2: not JSON/],
  ['PSOT /api/login', 2, /Did you mean "POST"/],
  ['GET api/items', 2, /Expected a path/],
])('%s exits with %i, and says why', async (line, code, message) => {
  const files = {
    'long.json': JSON.stringify({ data: Array.from({ length: 20_000 }, (_, id) => ({ id })) }),
    'bad.json': '{\n"a": 1,}',
    'big.json': JSON.stringify('x'.repeat(2 ** 20)),
  };
  expect(await explain(line, files)).toMatchObject({
    code,
    output: expect.stringMatching(message),
  });
});

test('control characters do not reach the terminal', async () => {
  const body = JSON.stringify({ data: [{ id: '\x1b[2J\x9b\u202e' }] });
  const line = 'GET /api/items --body body.json --header authorization:a\x1b[2J';
  const { stdout } = await explain(line, { 'body.json': body });
  expect(stdout).toContain('authorization: a\uFFFD[2J');
  expect(stdout.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
});

test('--app brings custom strategies and tells of a missing target(), and runs no handler', async () => {
  const app = `
    import express from 'express';
    import { createPrefetch, defineStrategy } from 'forefetch';
    const prefetch = createPrefetch({
      strategies: { seven: defineStrategy({ run: async () => 7 }) },
      rules: { rules: [{ trigger: { route: '/a' }, targets: [{ route: '/b/:id', params: { id: { strategy: 'seven' } } }] }] },
    });
    export const app = express();
    prefetch.attach(app);
    app.get('/a', prefetch.trigger(), () => console.log('handler ran'));
    app.get('/b/:id', () => console.log('handler ran'));`;
  const { code, output } = await explain('GET /a --app app.js', { 'app.js': app });
  expect(output).toMatch(/seven +7\n +GET \/b\/7\n[^]*Note: .*target\(\)/);
  expect(output).not.toContain('handler ran');
  expect(code).toBe(0);
});

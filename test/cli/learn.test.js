import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { root } from '../../scripts/lib/paths.js';
import { combined, har, log, pino, START, visits } from '../learning/logs/support.js';
import { project } from './project.js';

const idOf = (user) => 1000 + user * 37;
const order = (user) => [`/orders/${idOf(user)}`, `/orders/${idOf(user)}/lines`];
const orders = visits(100, order);
const toLines = {
  trigger: { route: expect.stringMatching(/^\/orders\/:\w+$/) },
  target: { route: expect.stringMatching(/^\/orders\/:\w+\/lines$/) },
};

async function learn(files, ...args) {
  const { stdout } = await project(files).run('learn', '--json', ...Object.keys(files), ...args);
  return JSON.parse(stdout);
}

test('writes commented rules that check accepts, and replaces a file only with --force', async () => {
  const cli = project({ 'a.log': log(orders) });
  const printed = await cli.run('learn', 'a.log');
  expect(printed.stdout).toContain('# support 70, hit rate 100% (30 of 30 prefetches used)');
  expect(printed.stderr).toContain('Wrote 1 rule.');

  const args = ['learn', 'a.log', '-o', 'rules/learned.yaml'];
  expect(await cli.run(...args)).toMatchObject({ code: 0, stdout: '' });
  expect(cli.read('rules/learned.yaml')).toBe(printed.stdout);
  expect(await cli.run('check')).toMatchObject({ code: 0 });
  expect(await cli.run(...args)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--force'),
  });
  expect(await cli.run(...args, '--force')).toMatchObject({ code: 0 });
});

test('the hit rate is that of the later part, and a rule that fails there is left out', async () => {
  const requests = visits(100, (user) => [
    ...(user < 70 || user % 2 ? order(user) : [order(user)[0], `/other/${idOf(user) + 5}`]),
  ]).concat(
    visits(100, (user) => ['/old', user < 65 ? '/gone' : `/x/${idOf(user)}`]).map((it) => ({
      ...it,
      ip: it.ip.replace('10.', '11.'),
    })),
  );
  const { rules, leftOut } = await learn({ 'a.log': log(requests) });
  expect(rules).toMatchObject([{ ...toLines, later: { hits: 15, prefetches: 30 } }]);
  expect(leftOut.weak).toBe(1);
  expect((await learn({ 'a.log': log(requests) }, '--min-hit-rate', '60%')).rules).toEqual([]);
});

test('a prefetch that expires, or that a write drops, is no hit', async () => {
  expect((await learn({ 'a.log': log(orders) }, '--ttl', '1s')).rules).toEqual([]);
  const writes = visits(100, (user) =>
    order(user).toSpliced(1, 0, { method: 'POST', url: '/seen' }),
  );
  expect((await learn({ 'a.log': log(writes) })).rules).toEqual([]);
});

test('rotated, unordered, gzipped and mixed files give what one log gives', async () => {
  const swapped = orders.slice(0, 80).map((_, index, all) => all[index ^ 1]);
  const parts = await learn({
    'a.log': log(orders.slice(150)),
    'a.log.2': gzipSync(log(swapped)),
    'a.log.1': log(orders.slice(80, 150)),
  });
  const { yaml } = await learn({ 'a.log': log(orders) });
  expect(parts.yaml).toBe(yaml);
  expect((await learn({ 'a.jsonl': log(orders, pino) })).yaml).toBe(yaml);
  const args = [join(root, 'dist/cli/main.js'), 'learn', '-'];
  expect(String(spawnSync(process.execPath, args, { input: log(orders) }).stdout)).toBe(yaml);
});

test('ten users are enough, and a login belongs to the user that it leads to', async () => {
  const requests = visits(10, (user) => [
    { method: 'POST', url: '/login' },
    { url: '/me', user: `u${user}` },
  ]);
  expect((await learn({ 'a.log': log(requests) })).rules).toMatchObject([
    { trigger: { method: 'POST', route: '/login' }, target: { route: '/me' } },
  ]);
});

test('unreadable lines are counted, with an example that is safe to show', async () => {
  const text = `${log(orders)}\x1b]0;title\x07 GET /a?token=hunter2\nmore\n`;
  const { code, stderr } = await project({ 'a.log': text }).run('learn', 'a.log');
  expect(code).toBe(0);
  expect(stderr).toContain(
    '2 unreadable lines, such as a.log:201:\n  \uFFFD]0;title\uFFFD GET /a?token=…\n',
  );
});

test.each([
  ['name,age\nAnn,3\n', 'a.log: unknown format. Line 1 is:\n  name,age\n'],
  ['{"msg":"started"}\n', 'Line 1 is:\n  {"msg":"started"}'],
  [Buffer.from('504b0304', 'hex'), 'packed with zip'],
  ['', 'a.log holds no requests'],
  [combined(orders[0]), 'No rule was found, so nothing was written'],
])('%j is an error, and no file is written', async (text, message) => {
  const cli = project({ 'a.log': text });
  expect(await cli.run('learn', 'a.log', '-o', 'out.yaml')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(message),
  });
  expect(() => cli.read('out.yaml')).toThrow('ENOENT');
});

test("a log's text stays text, and private URLs stay out", async () => {
  const odd = ['/a:b/(c)*{d}!', "/q?x=a:%20b&y=%0A-%20'%E2%80%AE"];
  const secret = [
    '/export?api_key=hunter2',
    '/files/3f2a9c0d4b5e6f708192a3b4c5d6',
    '/u/ann@example.com',
  ];
  const own = Array.from({ length: 300 }, (_, index) => ({
    ip: '10.9.9.9',
    at: START + index * 1000,
    url: index % 2 ? '/diary/annlee' : '/home',
  }));
  const cli = project({ 'a.log': log([...visits(100, () => [...odd, ...secret]), ...own]) });
  await cli.run('learn', 'a.log', '-o', 'rules/a.yaml');
  const yaml = cli.read('rules/a.yaml');
  expect(parse(yaml).rules).toEqual([
    {
      trigger: { route: '/a\\:b/\\(c\\)\\*\\{d\\}\\!' },
      targets: [{ url: expect.stringMatching(/^\/q\?x=a%3A%20b&y=%0A/) }],
    },
  ]);
  expect(yaml).not.toMatch(/hunter2|3f2a|ann/);
  expect(await cli.run('check')).toMatchObject({ code: 0 });
});

test("one user's HAR gives rules from its bodies, for the API's host and without their own ids", async () => {
  const steps = [0, 1, 2, 3].flatMap((round) => [
    { url: '/me', body: { id: 42, login: 'annlee' } },
    { url: '/users/annlee/inbox' },
    { url: `/orders/${idOf(round)}`, body: { invoice: { id: `inv-${idOf(round) * 3}` } } },
    { url: 'https://stats.example/collect' },
    { url: `/invoices/inv-${idOf(round) * 3}` },
  ]);
  const files = {
    'a.har': har(
      steps.map((step, index) => ({ ...step, at: START + index * 5000 })),
      'base64',
    ),
  };
  const { yaml, ignored, rules } = await learn(files);
  const sources = rules.flatMap(({ target }) => Object.values(target.params ?? {}));
  expect(sources).toContainEqual({ strategy: 'fromBody', path: '$.invoice.id' });
  expect(yaml).toContain('$.login');
  expect(yaml).not.toMatch(/annlee|inv-|collect/);
  expect(ignored.otherHosts).toBe(4);
  expect((await learn(files, '--host', 'stats.example')).ignored.otherHosts).toBe(16);
});

test('--from-store without Redis says what is missing', async () => {
  expect(await project().run('learn', '--from-store')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('PREFETCH_REDIS_URL'),
  });
});

test.each([
  [[], 'name the logs'],
  [['a.log', '--from-store'], 'name the logs'],
  [['a.log', '-o', 'a.txt'], '.yaml or .yml'],
  [['a.log', '--min-hit-rate', '0.3'], 'percentage'],
])('learn %j is a usage error', async (args, message) => {
  expect(await project().run('learn', ...args)).toMatchObject({
    code: 2,
    stderr: expect.stringContaining(message),
  });
});

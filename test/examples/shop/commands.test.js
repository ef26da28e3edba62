import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { afterAll, expect, inject, onTestFinished, test } from 'vitest';
import { createClient } from '../../../examples/shop/client.js';
import { ACCOUNTS } from '../../../examples/shop/seed.js';
import { runNode, startNode } from '../../support/process.js';

const cwd = fileURLToPath(new URL('../../..', import.meta.url));
const { scripts } = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8'));
const folder = mkdtempSync(join(tmpdir(), 'forefetch-shop-'));
const SHOP_DATABASE = join(folder, 'shop.sqlite');

afterAll(() => rmSync(folder, { recursive: true }));

/** Starts an npm script's own `node` command, so that signals reach it. */
function startScript(name, env) {
  const child = startNode(scripts[name].split(' ').slice(1), {
    cwd,
    env: { SHOP_DATABASE, ...env },
  });
  onTestFinished(() => child.stop());
  return child;
}

test('npm run demo prints both waits of each request and exits', async () => {
  const demo = startScript('demo');

  expect(await demo.exited, demo.output).toEqual({ code: 0, signal: null });
  expect(demo.stdout).toMatch(/^GET \/api\/profile +\d+ ms +\d+ ms +(hit|joined)$/m);
  expect(demo.stdout).toMatch(/^Total wait +\d+ ms +\d+ ms$/m);
});

const BACK_ENDS = [
  ['PREFETCH_REDIS_URL', inject('redisUrl'), ['start', 'worker']],
  ['PREFETCH_POSTGRES_URL', inject('postgresUrl'), ['start', 'worker']],
  ['PREFETCH_SQLITE_PATH', join(folder, 'prefetch.sqlite'), ['start']],
];

test.for(BACK_ENDS)(
  'npm start gets a hit with %s and no secret',
  async ([variable, value, names]) => {
    // The prefix only keeps this test apart from others on the same server.
    const env = { PORT: '0', PREFETCH_PREFIX: randomUUID(), [variable]: value };
    const children = names.map((name) => startScript(name, env));
    const [origin] = await children[0].waitFor(/http:\/\/127\.0\.0\.1:\d+/);

    // A login can precede the worker's start. Reading other pages gives its jobs time to run.
    async function profileAfterLogin() {
      const client = createClient(origin);
      await client.send('POST', '/api/session', ACCOUNTS.student);
      for (const id of [1, 2, 3]) await client.get(`/api/products/${id}`);
      return client.get('/api/profile');
    }
    await expect
      .poll(profileAfterLogin)
      .toMatchObject({ outcome: 'hit', body: { data: { username: 'student' } } });

    for (const child of children) {
      expect(await child.stop(), child.output).toEqual({ code: 0, signal: null });
    }
  },
);

test('forefetch check finds every rule’s routes in the shop', async () => {
  const args = ['dist/cli/main.js', 'check', '--app', 'workers/shop.js'];
  const { code, output } = await runNode(args, { cwd, env: { SHOP_DATABASE } });
  expect(code, output).toBe(0);
});

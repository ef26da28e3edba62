import { randomUUID } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { createPrefetch } from 'forefetch';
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

test('npm start gets a hit from npm run worker after a cookie login', async () => {
  const options = { redis: inject('redisUrl'), prefix: randomUUID(), secret: randomUUID() };
  const env = {
    PORT: '0',
    PREFETCH_REDIS_URL: options.redis,
    PREFETCH_PREFIX: options.prefix,
    PREFETCH_SECRET: options.secret,
  };
  const [web, worker] = [startScript('start', env), startScript('worker', env)];
  const observer = createPrefetch({ ...options, rules: join(cwd, 'rules') });
  onTestFinished(() => observer.close());
  const [origin] = await web.waitFor(/http:\/\/127\.0\.0\.1:\d+/);

  // A login can precede the worker's start, or its job can reach Redis after `idle` has looked.
  async function profileAfterLogin() {
    const client = createClient(origin);
    await client.send('POST', '/api/session', ACCOUNTS.student);
    await observer.idle();
    return client.get('/api/profile');
  }
  await expect
    .poll(profileAfterLogin)
    .toMatchObject({ outcome: 'hit', body: { data: { username: 'student' } } });

  for (const child of [web, worker]) {
    expect(await child.stop(), child.output).toEqual({ code: 0, signal: null });
  }
});

test('forefetch check finds every rule’s routes in the shop', async () => {
  const args = ['dist/cli/main.js', 'check', '--app', 'workers/shop.js'];
  const { code, output } = await runNode(args, { cwd, env: { SHOP_DATABASE } });
  expect(code, output).toBe(0);
});

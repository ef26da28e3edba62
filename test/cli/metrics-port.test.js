import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { parse, sum } from '../monitor/scrape.js';
import { freePort, startRedis } from '../support/redis.js';
import { project, redisSettings, shop } from './project.js';

async function startWorker(user, where) {
  const worker = user.start('worker', '--app', 'app.js', '--metrics-port', where);
  const [, origin] = await worker.waitFor(/Metrics at (\S+)\/metrics/);
  return {
    worker,
    origin,
    health: async () => (await fetch(`${origin}/health`)).status,
    samples: async () => parse(await (await fetch(`${origin}/metrics`)).text()),
  };
}

test('serves metrics on loopback, and is unhealthy while it drains', async () => {
  const user = project(shop, { ...redisSettings(), GATE: '1' });
  const [{ worker, origin, health, samples }, get] = await Promise.all([
    startWorker(user, '0'),
    user.serve(),
  ]);
  expect(origin).toMatch(/^http:\/\/127\.0\.0\.1:\d+$/);
  await worker.waitFor('Worker ready');
  expect(await health()).toBe(200);
  expect(sum(await samples(), 'worker')).toBe(1);
  expect((await fetch(`${origin}/api/items`)).status).toBe(404);
  expect((await fetch(`${origin}/health`, { method: 'POST' })).status).toBe(405);

  await get('/api/items');
  await worker.waitFor('handler ran');
  worker.kill('SIGTERM');
  await worker.waitFor('finishing running jobs');
  expect(await health()).toBe(503);
  worker.kill('SIGUSR2');
  expect(await worker.exited).toEqual({ code: 0, signal: null });
});

test('is healthy only while Redis answers, and serves metrics all along', async () => {
  const port = await freePort();
  const user = project(shop, redisSettings(`redis://127.0.0.1:${port}`));
  const { origin, health, samples } = await startWorker(user, 'localhost:0');
  expect(origin).toMatch(/127\.0\.0\.1|\[::1]/);
  expect(await health()).toBe(503);
  expect(sum(await samples(), 'enabled')).toBe(1);

  const redis = await startRedis({ port });
  onTestFinished(redis.stop);
  await expect.poll(health).toBe(200);
  process.kill(redis.pid, 'SIGSTOP');
  await expect.poll(health).toBe(503);
  process.kill(redis.pid, 'SIGCONT');
  await expect.poll(health).toBe(200);
  await redis.kill();
  await expect.poll(health).toBe(503);
  expect(sum(await samples(), 'enabled')).toBe(1);
});

test('a busy port is an error, and no job is taken', async () => {
  const taken = createServer().listen(0, '127.0.0.1');
  onTestFinished(() => taken.close());
  await once(taken, 'listening');
  const { port } = taken.address();
  const user = project(shop, redisSettings());
  const { code, output } = await user.run('worker', '--app', 'app.js', '--metrics-port', `${port}`);
  expect(code).toBe(1);
  expect(output).toContain(
    `--metrics-port: cannot listen on 127.0.0.1:${port}: the port is in use`,
  );
  expect(output).not.toMatch(/Worker ready|listens when it is loaded/);
});

test.each(['65536', ':9464', 'localhost'])('--metrics-port %s is a usage error', async (where) => {
  const { code, stderr } = await project().run('worker', '--app', 'a', '--metrics-port', where);
  expect(code).toBe(2);
  expect(stderr).toContain('Expected a port or host:port');
});

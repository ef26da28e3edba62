import { expect, onTestFinished, test } from 'vitest';
import { freePort, startRedis } from '../support/redis.js';
import { project, redisSettings, settingsFor, shop } from './project.js';

/** A worker that has had SIGTERM while its prefetch is held at the gate. */
async function drainingWorker(...args) {
  const user = project(shop, { ...redisSettings(), GATE: '1' });
  const worker = user.start('worker', '--app', 'app.js', '--concurrency', '2', ...args);
  const [get] = await Promise.all([user.serve(), worker.waitFor('Worker ready')]);
  await get('/api/items');
  await worker.waitFor('handler ran');
  worker.kill('SIGTERM');
  await worker.waitFor('finishing running jobs');
  return { worker, get };
}

test('finishes a running job after SIGTERM, and its entry is served', async () => {
  const { worker, get } = await drainingWorker();
  worker.kill('SIGUSR2');
  expect(await worker.exited).toEqual({ code: 0, signal: null });
  const { cache, body } = await get('/api/items/1');
  expect(cache).toContain('forefetch; hit');
  expect(body).toEqual({ id: '1', pid: worker.pid });
});

test('aborts a job that outlasts --drain, and the request runs live', async () => {
  const { worker, get } = await drainingWorker('--drain', '50ms');
  expect(await worker.exited).toEqual({ code: 0, signal: null });
  const { cache, body } = await get('/api/items/1');
  expect(cache).toContain('fwd=miss');
  expect(body.pid).not.toBe(worker.pid);
});

test('aborts at a second signal', async () => {
  const { worker } = await drainingWorker();
  const again = setInterval(() => worker.kill('SIGTERM'), 100);
  onTestFinished(() => clearInterval(again));
  expect(await worker.exited).toEqual({ code: 143, signal: null });
});

test('waits for Redis, and can be stopped meanwhile', async () => {
  const port = await freePort();
  const user = project(shop, redisSettings(`redis://127.0.0.1:${port}`));
  const [patient, stopped] = [1, 2].map(() => user.start('worker', '--app', 'app.js'));
  await Promise.all([patient, stopped].map((worker) => worker.waitFor('Waiting for Redis')));
  expect(await stopped.stop()).toEqual({ code: 0, signal: null });
  expect(patient.output).not.toContain('Worker ready');

  const redis = await startRedis({ port });
  onTestFinished(redis.stop);
  await patient.waitFor('Worker ready');
  await redis.kill();
  expect(await patient.stop()).toEqual({ code: 0, signal: null });
});

test.each([
  ['embedded', {}, 'PREFETCH_REDIS_URL'],
  ['on SQLite', settingsFor('sqlite'), 'needs no worker'],
  ['disabled', { PREFETCH_ENABLED: 'false' }, 'PREFETCH_ENABLED'],
])('refuses an app that is %s', async (_, env, cure) => {
  const { code, stderr } = await project(shop, env).run('worker', '--app', 'app.js');
  expect(code).toBe(1);
  expect(stderr).toContain(cure);
});

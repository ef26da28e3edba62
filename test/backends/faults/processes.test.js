import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { as } from '../../support/http.js';
import { startNode } from '../../support/process.js';
import { rule, SECRET } from '../../support/site.js';
import { command } from '../../support/topologies.js';
import { ownRedis, prefetchingWorks, read, RULES, startNotes } from './notes.js';

const INSTANCE = fileURLToPath(new URL('./fixtures/instance.js', import.meta.url));

function startInstance(options) {
  const child = startNode([INSTANCE, JSON.stringify({ ...options, logger: undefined })]);
  onTestFinished(() => child.stop({ grace: 0 }));
  return child;
}

async function startHeldPrefetch() {
  const redis = await ownRedis();
  const site = await startNotes({ redis: redis.url, storeTimeout: '1s' }, { worker: false });
  const worker = startInstance(site.options);
  await worker.waitFor('working');
  await site.get('/home', as('ann'));
  await worker.waitFor('prefetching');
  return { redis, site, worker };
}

test('a request that waits for a killed worker runs live within 2 s', async () => {
  const { redis, site, worker } = await startHeldPrefetch();
  const waiting = read(site, 'ann');
  const [claim] = await command(redis, 'KEYS', '*:c:*');
  await expect.poll(() => command(redis, 'GET', claim)).toMatch(/ w$/);
  worker.kill('SIGKILL');
  const killedAt = performance.now();
  expect(await waiting).toBe('miss');
  expect(performance.now() - killedAt).toBeLessThan(2000);

  await site.idle();
  expect(site.logs).toMatchObject([{ message: expect.stringContaining('a worker stopped') }]);
  expect(await command(redis, 'KEYS', '*:prefetch:[0-9]*')).toEqual([]);
  await site.addWorker();
  await prefetchingWorks(site);
});

test('with no worker, requests run live and jobs go at their deadline', async () => {
  const site = await startNotes({ deadline: '1s', storeTimeout: '5s' }, { worker: false });
  await site.trigger('/home', as('ann'));
  expect(site.reasons('dropped')).toEqual(['deadline']);
  expect(await read(site, 'ann')).toBe('miss');
  await site.addWorker();
  await prefetchingWorks(site);
});

test.each([
  ['secret', { secret: `another-${SECRET}` }, 'the same PREFETCH_SECRET'],
  ['rules', { rules: rule('/home', { route: '/note', query: { a: 1 } }) }, 'the same rule files'],
])('a worker with different %s says so, and prefetches nothing', async (_, different, advice) => {
  const site = await startNotes({ storeTimeout: '5s' }, { worker: false });
  const wrong = await site.addWorker(different);
  await site.trigger('/home', as('ann'));
  expect(site.logs).toMatchObject([{ level: 'error', message: expect.stringContaining(advice) }]);
  expect(site.seen('stored')).toEqual([]);
  expect(await read(site, 'ann')).toBe('miss');
  await wrong.prefetch.close();
  await site.addWorker();
  await prefetchingWorks(site);
});

async function expectCleanExit(child) {
  expect(await child.stop({ grace: 20_000 }), child.output).toEqual({ code: 0, signal: null });
  expect(child.stdout).toContain('closed\n');
}

test('a process exits by itself after close()', async () => {
  const { worker } = await startHeldPrefetch();
  await expectCleanExit(worker);
  expect(worker.stderr).toBe('');
});

test.each(['SIGKILL', 'SIGSTOP'])(
  'it does so after Redis got %s, and tells what is lost',
  async (signal) => {
    const { redis, worker } = await startHeldPrefetch();
    await redis.kill(signal);
    worker.kill('SIGUSR2');
    await worker.waitFor('undelivered');
    await expectCleanExit(worker);
    expect(worker.stderr).not.toContain('Unhandled');
    expect(worker.stderr).toContain('an invalidation was not delivered');
  },
);

test.each([
  ['Redis', ({ url }) => url],
  ['cluster', ({ port }) => [{ host: '127.0.0.1', port }]],
  ['sentinel', ({ port }) => ({ sentinels: [{ host: '127.0.0.1', port }], name: 'main' })],
])('it does so when its %s was never there', async (_, sourceOf) => {
  const redis = await ownRedis();
  await redis.kill();
  const child = startInstance({ redis: sourceOf(redis), secret: SECRET, rules: RULES });
  await child.waitFor('started');
  await expectCleanExit(child);
});

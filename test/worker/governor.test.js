import { setTimeout as sleep } from 'node:timers/promises';
import { createPrefetch } from 'forefetch';
import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { BACKENDS, bearer, gate, startSite } from '../support/site.js';

const to = (route, query) => ({ route, ...(query && { query }) });
const browse = (targets, more) => ({
  rules: [{ name: 'browse', trigger: { route: '/start' }, targets, ...more }],
});

/** The budget goes by measured time, so one pause of the process can use it up before a verdict. */
const AMPLE_BUDGET = { budget: 1e6 };

async function start(backend, options, handler) {
  const runs = {};
  const governor = options.governor !== false && { ...AMPLE_BUDGET, ...options.governor };
  const site = await startSite({ backend }, { ...options, governor }, (app, prefetch) => {
    app.use(bearer);
    app.get('/start', prefetch.trigger(), (req, res) => res.end());
    app.post('/hints', prefetch.signal());
    for (const route of ['/a', '/b']) {
      app.get(
        route,
        prefetch.target({ ttl: route === '/a' ? '1m' : options.ttl }),
        async (req, res) => {
          if (prefetch.isPrefetch(req)) runs[req.url] = (runs[req.url] ?? 0) + 1;
          await handler?.(req, res);
          res.end('ok');
        },
      );
    }
  });
  let users = 0;
  /** New users start, then each asks for `paths`. Resolves with how many were hits. */
  async function visit(count, ...paths) {
    const all = Array.from({ length: count }, () => as(`user${users++}`));
    await Promise.all(all.map((user) => site.get('/start', user)));
    await site.idle();
    const asked = all.flatMap((user) => paths.map((path) => site.get(path, user)));
    return (await Promise.all(asked)).filter(({ outcome }) => outcome === 'hit').length;
  }
  const settled = (type) => expect.poll(() => site.seen(type)).not.toHaveLength(0);
  return { ...site, runs, visit, settled };
}

describe.each(BACKENDS)('%s', (backend) => {
  test('a useless target ends up under a tenth of its cost, and a useful one is untouched', async () => {
    const site = await start(backend, { rules: browse([to('/a'), to('/b')]), ttl: '50ms' });
    for (let round = 0; round < 4; round++) expect(await site.visit(50, '/a')).toBe(50);
    await site.settled('throttled');
    const verdict = {
      rule: 'browse',
      route: '/b',
      target: 1,
      share: 0,
      prefetches: 200,
      savedMs: 0,
    };
    expect(site.seen('throttled')).toMatchObject([verdict]);
    expect(site.seen('throttled')[0].wastedMs).toBeGreaterThan(0);

    for (let round = 0; round < 10; round++) expect(await site.visit(50, '/a')).toBe(50);
    const probes = site.runs['/b'] - 200;
    expect([site.runs['/a'], probes > 10, probes < 50]).toEqual([700, true, true]);
    expect(site.reasons('dropped')).toEqual(Array(500 - probes).fill('throttled'));
    expect(site.seen('recovered')).toEqual([]);
  });

  test('the wasted time in its events leaves out what still waits, as in stats()', async () => {
    const options = { rules: browse([to('/a')]), governor: { sample: 20 } };
    let status = 200;
    const site = await start(backend, options, (req, res) => sleep(5, res.status(status)));
    await site.visit(10);
    status = 401;
    await site.visit(20);
    await site.settled('throttled');
    const { totals } = await site.prefetch.stats();
    expect(totals).toMatchObject({ prefetches: 30, used: 0, waiting: 10, unused: 20 });
    expect(site.seen('throttled')[0].wastedMs).toBe(totals.wastedMs);
  });

  test('two targets on one route are judged apart, and one recovers when use returns', async () => {
    const rules = browse([to('/a', { page: 2 }), to('/a', { page: 0 })]);
    const site = await start(backend, { rules, governor: { sample: 20 } });
    await site.visit(20, '/a?page=2');
    await site.settled('throttled');
    for (let round = 0; round < 50 && site.seen('recovered').length === 0; round++) {
      await site.visit(25, '/a?page=2', '/a?page=0');
    }
    expect(site.seen('throttled')).toMatchObject([{ target: 1 }]);
    expect(site.seen('recovered')).toMatchObject([{ target: 1, reason: 'used' }]);
    expect(await site.visit(20, '/a?page=0')).toBe(20);
  });

  test('a rule that opts out runs on, beside one that is throttled', async () => {
    const kept = browse([to('/b', { kept: 1 })], { name: 'kept', governor: false });
    const options = { rules: [browse([to('/b')]), kept], ttl: '1ms', governor: { sample: 20 } };
    const site = await start(backend, options);
    await site.visit(20);
    await site.settled('throttled');
    await site.visit(50);
    expect([site.runs['/b?kept=1'], site.runs['/b'] < 25]).toEqual([70, true]);
  });

  test('with `governor: false` nothing is throttled', async () => {
    const site = await start(backend, { rules: browse([to('/b')]), ttl: '1ms', governor: false });
    for (let round = 0; round < 5; round++) await site.visit(50);
    await sleep(600);
    await site.visit(50);
    expect([site.runs['/b'], site.seen('throttled')]).toEqual([300, []]);
  });

  test('hints that nobody follows are throttled, and so is a target that is never stored', async () => {
    const options = { rules: browse([to('/a')]), ttl: '1ms', governor: { sample: 20 } };
    const site = await start(backend, options, (req, res) => req.path === '/a' && res.status(401));
    for (let user = 0; user < 20; user++) await site.post('/hints', as(user), { urls: ['/b'] });
    await site.visit(20);
    const throttled = () => site.seen('throttled').map(({ rule, route }) => `${rule} ${route}`);
    await expect.poll(() => throttled().sort()).toEqual(['(hint) /hints /b', 'browse /a']);
  });

  test('without room for everything, what saves the most time goes first', async () => {
    const order = [];
    let held;
    const options = { rules: browse([to('/b'), to('/a')]), concurrency: 1, deadline: '1m' };
    const site = await start(backend, options, async (req) => {
      order.push(req.path);
      if (req.path === '/a') await Promise.all([sleep(100), held?.pass()]);
    });
    await site.visit(5, '/a', '/b');
    await sleep(600);

    [order.length, held] = [0, gate()];
    for (const user of ['ann', 'bob', 'cy', 'di']) {
      const queued = site.seen('queued').length;
      await site.get('/start', as(user));
      await expect.poll(() => site.seen('queued')).toHaveLength(queued + 1);
    }
    held.open();
    await site.idle();
    expect(order.join('')).toBe('/a/a/a/a/b/b/b/b');
  });
});

test('what one worker has found out holds for a worker that starts later', async () => {
  const options = { rules: browse([to('/b')]), ttl: '1ms', governor: { sample: 20 } };
  const site = await start('redis', options);
  await site.visit(20);
  await site.settled('throttled');
  await site.worker.prefetch.close();
  await site.addWorker();
  await site.visit(1);
  await expect.poll(() => site.seen('throttled')).toHaveLength(2);
});

test.each([
  [{ threshold: 10 }, 'option "governor.threshold": expected a share'],
  [{ treshold: 0.1 }, 'unknown option "governor.treshold"'],
  ['on', 'expected true, false or { threshold, sample }'],
])('refuses governor: %j', (governor, message) => {
  expect(() => createPrefetch({ rules: [], governor })).toThrow(message);
});

import { once } from 'node:events';
import { createPrefetch } from 'forefetch';
import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { inspect } from '../support/inspect.js';
import { startRedis } from '../support/redis.js';
import { BACKENDS, bearer, gate, rule, startSite } from '../support/site.js';

const id = { strategy: 'fromParam', key: 'id' };
const rules = rule('/start/:id', { route: '/items/:id', params: { id } }, '/brief', {
  route: '/lonely',
  when: { strategy: 'fromQuery', key: 'never' },
});

async function start(setup, options, handler) {
  const site = await startSite(setup, { rules, ...options }, (app, prefetch) => {
    const answer = async (req, res) => {
      await new Promise((resolve) => setTimeout(resolve, 10));
      await handler?.(req, res);
      res.json({});
    };
    app.use(bearer);
    app.get('/start/:id', prefetch.trigger(), (req, res) => res.end());
    app.get('/items/:id', prefetch.target(), answer);
    app.get('/brief', prefetch.target({ ttl: '10ms' }), answer);
  });
  const stats = (pick = (all) => all) => expect.poll(async () => pick(await site.prefetch.stats()));
  return {
    ...site,
    stats,
    problems: () => stats(({ problems }) => problems.map(({ code }) => code)),
  };
}

describe.each(BACKENDS)('%s', (backend) => {
  test('counts over all processes, by rule, target and route pattern', async () => {
    const site = await start({ backend });
    const other = await site.another();
    for (const user of ['ann', 'bob', 'cy']) await site.trigger(`/start/${user}`, as(user));
    await other.get('/items/ann', as('ann'));
    await site.get('/items/bob', as('bob'));
    await other.get('/items/zed?token=hidden1', as('bob'));

    // Cy's item is neither used nor unused: it still waits.
    const counts = {
      triggers: 3,
      prefetches: 6,
      hits: 2,
      used: 2,
      waiting: 1,
      unused: 3,
      misses: 1,
    };
    await site.stats().toMatchObject({
      totals: { ...counts, missed: { absent: 1 }, skipped: { condition: 3 } },
      rules: [{ rule: 'test', kind: 'rule', trigger: '/start/:id', ...counts }],
      workers: backend === 'sqlite' ? 2 : 1,
      ...{ breaker: 'closed', problems: [], queue: { waiting: 0 } },
      recent: [{ event: 'miss', route: '/items/:id', path: '/items/zed', reason: 'absent' }],
    });
    const all = await site.prefetch.stats();
    expect(all.rules[0].targets).toMatchObject([
      {
        route: '/items/:id',
        prefetches: 3,
        hits: 2,
        waiting: 1,
        unused: 0,
        misses: 1,
        wastedMs: 0,
      },
      { route: '/brief', prefetches: 3, hits: 0, waiting: 0, unused: 3, savedMs: 0 },
      { route: '/lonely', skipped: { condition: 3 } },
    ]);
    const patterns = all.routes.map(({ route }) => route).sort();
    expect(patterns).toEqual(['/brief', '/items/:id', '/lonely', '/start/:id']);
    expect(JSON.stringify(all)).not.toMatch(/hidden1|bob/);

    for (const measure of ['savedMs', 'wastedMs']) {
      expect(all.totals[measure]).toBeGreaterThan(15);
      for (const { points } of all.timelines) {
        const sum = points.reduce((total, point) => total + point[measure], 0);
        expect(Math.abs(sum - all.totals[measure])).toBeLessThan(3);
      }
    }
    expect(all.timelines).toHaveLength(3);
  });

  test('counts a join, and each rule of one trigger', async () => {
    const held = gate();
    const second = { rules: [{ ...rule('/start/:id', '/brief').rules[0], name: 'second' }] };
    const handler = (req) => req.params.id === '1' && held.pass();
    const site = await start({ backend }, { rules: [rules, second] }, handler);
    await site.get('/start/1', as('ann'));
    await held.reached;
    const arrived = once(site.server, 'request');
    const joining = site.get('/items/1', as('ann'));
    await arrived;
    // Lookups are answered in order, so after this one the first is waiting.
    await site.get('/items/2', as('ann'));
    held.open();
    expect((await joining).outcome).toBe('joined');
    await site.stats(({ totals }) => totals).toMatchObject({ joins: 1, hits: 0, used: 1 });
    await site.stats((all) => all.rules.map(({ triggers }) => triggers)).toEqual([1, 1]);
  });

  test('says that a target always answers 401, until it stops', async () => {
    let status = 401;
    const site = await start({ backend }, {}, (req, res) => req.params.id && res.status(status));
    for (const user of ['ann', 'bob', 'cy']) await site.trigger('/start/1', as(user));
    const message = 'The target /items/:id of "test" always answers 401.';
    await site.stats(({ problems }) => problems).toMatchObject([{ code: 'never-stored', message }]);
    status = 200;
    await site.trigger('/start/1', as('ann'));
    await site.problems().toEqual([]);
  });
});

describe('on Redis', () => {
  test('it sees workers come and go, and the jobs that wait meanwhile', async () => {
    const site = await start({ backend: 'redis', worker: false }, { deadline: '1m' });
    await site.get('/start/1', as('ann'));
    await site.stats(({ queue }) => [queue.waiting, queue.oldestMs > 20]).toEqual([1, true]);
    await site.problems().toEqual(['no-worker']);
    const [first] = [await site.addWorker(), await site.addWorker()];
    expect(await site.prefetch.stats()).toMatchObject({ workers: 2, processes: 3, problems: [] });
    await site.idle();
    await first.prefetch.close();
    expect(await site.prefetch.stats()).toMatchObject({ workers: 1 });
    await site.stats(({ totals }) => totals.prefetches).toBe(2);
    expect(await inspect(site).dump()).not.toMatch(/items|brief|start/);
  });

  test('an app without rules needs no worker until it makes a job', async () => {
    const site = await startSite({ backend: 'redis', worker: false }, {}, (app, prefetch) => {
      app.get('/items', prefetch.cache({ lifetime: '1m' }), (req, res) => res.json({}));
      const cache = prefetch.cache({ lifetime: '10ms', grace: '1m' });
      app.get('/news', cache, (req, res) => res.json({}));
    });
    const problemsAfter = async (path) => {
      await site.get(path, as('ann'));
      return (await site.prefetch.stats()).problems.map(({ code }) => code);
    };
    await expect.poll(async () => (await site.get('/items', as('ann'))).outcome).toBe('hit');
    expect(await problemsAfter('/items')).not.toContain('no-worker');
    await expect.poll(() => problemsAfter('/news')).toContain('no-worker');
  });

  test('it finds a process with other rules, and one with another secret', async () => {
    const site = await start({ backend: 'redis' });
    const other = await site.another({ rules: rule('/start/:id', '/brief') });
    await site.problems().toEqual(['rules-differ']);
    await other.prefetch.close();
    await site.another({ secret: 'another-secret-that-has-32-characters' });
    await site.problems().toEqual(['secrets-differ']);
    await expect.poll(() => site.logs.at(-1)?.message).toContain('another secret');
  });

  test('without Redis it gives this process’s figures, and says so', async () => {
    const server = await startRedis();
    onTestFinished(server.stop);
    const site = await start({ backend: 'redis' }, { redis: server.url });
    await site.trigger('/start/1', as('ann'));
    await server.stop();
    const problems = [{ code: 'unreachable' }];
    await site.stats().toMatchObject({ breaker: 'open', problems, totals: { triggers: 1 } });
  });

  test('damaged books do no harm, and counting starts anew', async () => {
    const site = await start({ backend: 'redis' });
    await site.trigger('/start/1', as('ann'));
    await site.stats(({ totals }) => totals.prefetches).toBe(2);
    const { redis, keys } = inspect(site);
    for (const key of await keys('l:')) await redis.set(key, 'damage');
    await site.trigger('/start/2', as('bob'));
    await site.stats().toMatchObject({ problems: [], rules: [{ triggers: 1, prefetches: 2 }] });
  });
});

test('an engine that is off says so', async () => {
  const stats = await createPrefetch({ rules, enabled: false }).stats();
  expect(stats).toMatchObject({ problems: [{ code: 'disabled' }], rules: [{ triggers: 0 }] });
});

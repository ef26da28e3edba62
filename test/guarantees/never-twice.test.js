import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, bearer, gate, rule, startSite } from '../support/site.js';
import { watchWaiters } from '../support/waiters.js';

describe.each(ALL_SETUPS)('never twice, never slower: $name', (setup) => {
  /** `/a` prefetches `/b`. `hooks.auth` and `hooks.handler` run in prefetches only. */
  async function start(hooks, options) {
    const counts = { runs: 0, arrived: 0 };
    const site = await startSite(setup, { rules: rule('/a', '/b'), ...options }, (app, p) => {
      const auth = async (req, res, next) => {
        if (p.isPrefetch(req)) await hooks.auth?.();
        next();
        if (!p.isPrefetch(req)) counts.arrived++;
      };
      app.use(bearer);
      app.get('/a', p.trigger(), (req, res) => res.end());
      app.get('/b', auth, p.target({ tags: ['b'] }), async (req, res) => {
        const run = ++counts.runs;
        if (p.isPrefetch(req)) await hooks.handler?.(res, run);
        if (!res.headersSent) res.json({ run });
      });
    });
    /** Sends reads, and resolves when the store has told them of the running prefetch. */
    const join = async (count = 1) => {
      const target = counts.arrived + count;
      const waiting = watchWaiters();
      const reads = Array.from({ length: count }, () => site.get('/b', as('ann')));
      await expect.poll(() => counts.arrived).toBe(target);
      await expect.poll(waiting).toBe(count);
      return { all: Promise.all(reads) };
    };
    return { ...site, counts, join };
  }

  test('requests for a running prefetch all get its result', async () => {
    const slow = gate();
    const site = await start({ handler: slow.pass });
    await site.get('/a', as('ann'));
    await slow.reached;
    const reads = await site.join(5);
    slow.open();
    for (const read of await reads.all) {
      expect([read.headers['cache-status'], read.json.run]).toEqual([
        'forefetch; fwd=miss; collapsed',
        1,
      ]);
    }
    expect(site.seen('joined')).toHaveLength(5);
    expect((await site.get('/b', as('ann'))).outcome).toBe('miss');
  });

  test('a request that overtakes a prefetch runs live, and the prefetch is dropped', async () => {
    const late = gate();
    const site = await start({ auth: late.pass });
    await site.get('/a', as('ann'));
    await late.reached;
    expect((await site.get('/b', as('ann'))).outcome).toBe('miss');
    late.open();
    await site.idle();
    expect([site.counts.runs, site.reasons('dropped')]).toEqual([1, ['overtaken']]);
  });

  test('a read at once after its trigger costs one run, whoever wins', async () => {
    const site = await start({});
    const other = await site.another();
    for (let user = 0; user < 30; user++) {
      await site.get('/a', as(user));
      await other.get('/b', as(user));
    }
    await site.idle();
    expect(site.counts.runs).toBe(30);
  });

  test.each([
    ['answers 500', (res) => res.status(500).end()],
    ['sets a cookie', (res) => res.cookie('a', 'b').end()],
    ['starts an event stream', (res) => res.type('text/event-stream').flushHeaders()],
    ['cuts its response off', (res) => (res.write('x'), res.destroy())],
  ])('when the prefetch %s, the waiters run live', async (_, fail) => {
    const slow = gate();
    const handler = (res) => slow.pass().then(() => fail(res));
    const site = await start({ handler }, { timeout: '10m' });
    await site.get('/a', as('ann'));
    await slow.reached;
    const reads = await site.join(2);
    slow.open();
    expect(await reads.all).toMatchObject(Array(2).fill({ status: 200, outcome: 'miss' }));
  });

  test('a waiter is not given a result that was invalidated meanwhile', async () => {
    const slow = gate();
    const site = await start({ handler: slow.pass });
    await site.get('/a', as('ann'));
    await slow.reached;
    const reads = await site.join();
    await site.prefetch.invalidate({ tags: ['b'] });
    slow.open();
    expect(await reads.all).toMatchObject([{ outcome: 'miss', json: { run: 2 } }]);
  });

  test('50 triggers, an invalidation and one more trigger run the handler twice', async () => {
    const site = await start({});
    await Promise.all(Array.from({ length: 50 }, () => site.get('/a', as('ann'))));
    await site.idle();
    await site.prefetch.invalidate({ tags: ['b'] });
    await site.trigger('/a', as('ann'));
    expect(await site.get('/b', as('ann'))).toMatchObject({ outcome: 'hit', json: { run: 2 } });
    expect([site.counts.runs, site.seen('skipped').length]).toEqual([2, 49]);
  });

  test('a target that never answers frees its slot, and its late answer is not stored', async () => {
    const stuck = gate();
    const handler = (res, run) => run === 1 && stuck.pass();
    const site = await start({ handler }, { timeout: '1s', concurrency: 1 });
    await site.trigger('/a', as('ann'));
    expect(site.seen('failed')).toMatchObject([{ stage: 'dispatch', reason: 'timeout' }]);
    await site.trigger('/a', as('ann'));
    stuck.open();
    await site.idle();
    expect(await site.get('/b', as('ann'))).toMatchObject({ outcome: 'hit', json: { run: 2 } });
    expect(site.seen('stored')).toHaveLength(1);
  });

  test('a prefetch that finishes after its successor leaves the newer entry', async () => {
    const slow = gate();
    const site = await start({ handler: (res, run) => run === 1 && slow.pass() });
    await site.get('/a', as('ann'));
    await slow.reached;
    await site.prefetch.invalidate({ tags: ['b'] });
    await site.get('/a', as('ann'));
    await expect.poll(() => site.seen('stored')).toHaveLength(1);
    slow.open();
    await site.idle();
    expect(await site.get('/b', as('ann'))).toMatchObject({ outcome: 'hit', json: { run: 2 } });
  });
});

import { describe, expect, onTestFinished, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, BACKENDS, gate, hasWorkers } from '../support/site.js';
import { flood, start } from './flood.js';

const tally = (reasons) => reasons.reduce((sum, r) => ({ ...sum, [r]: (sum[r] ?? 0) + 1 }), {});

describe.each(ALL_SETUPS)('overload: $name', (setup) => {
  test('a full queue keeps the newest jobs, and counts the rest', async () => {
    const busy = gate();
    const order = [];
    const options = { maxQueued: 5, concurrency: 1, deadline: '1m', timeout: '1m' };
    const site = await start(setup, options, async (req, res) => {
      order.push(req.user.id);
      await busy.pass();
      res.end();
    });
    await site.get('/a', as('first'));
    await busy.reached;
    for (let user = 0; user < 20; user++) {
      await site.get('/a', as(user));
      await expect.poll(() => site.seen('queued'), { interval: 1 }).toHaveLength(user + 2);
    }
    busy.open();
    await site.idle();
    expect(order).toEqual(['first', '19', '18', '17', '16', '15']);
    expect(site.seen('dropped')).toMatchObject(
      Array(15).fill({ reason: 'queue-full', rule: 'test', route: '/a' }),
    );
  });

  test('a job is dropped at its deadline', async () => {
    const busy = gate();
    const options = { concurrency: 1, deadline: '1s' };
    const site = await start(setup, options, (req, res) => busy.pass().then(() => res.end()));
    await site.get('/a', as('first'));
    await busy.reached;
    await site.get('/a', as('late'));
    await expect.poll(() => site.reasons('dropped')).toEqual(['deadline']);
    busy.open();
    await site.idle();
    expect(site.seen('stored')).toHaveLength(1);
  });

  test('one user cannot take more than their rate', async () => {
    const site = await start(setup, { userRate: 1 });
    await Promise.all(Array.from({ length: 30 }, () => site.get('/a', as('greedy'))));
    await site.trigger('/a', as('modest'));
    expect(tally(site.reasons('dropped'))['user-rate']).toBeGreaterThan(20);
    expect((await site.get('/b', as('modest'))).outcome).toBe('hit');
  });

  test('no more than `concurrency` prefetches run at once', async () => {
    const busy = gate();
    const running = { now: 0, most: 0 };
    const site = await start(setup, { concurrency: 3, deadline: '1m' }, async (req, res) => {
      running.most = Math.max(running.most, ++running.now);
      await busy.pass();
      running.now--;
      res.end();
    });
    await flood(site, 30);
    await expect.poll(() => [running.now, site.seen('queued').length]).toEqual([3, 30]);
    busy.open();
    await site.idle();
    expect([running.most, site.seen('stored').length]).toEqual([3, 30]);
  });

  test('a target that keeps failing is paused, probed, and resumed', async () => {
    const state = { status: 500, runs: 0, user: 0 };
    const site = await start(setup, { concurrency: 1, deadline: '1m' }, (req, res) => {
      state.runs++;
      res.status(state.status).end();
    });
    await flood(site, 40);
    await site.idle();
    expect(state.runs).toBeLessThan(15);
    expect(tally(site.reasons('dropped'))).toEqual({ paused: 40 - state.runs });
    expect(site.logs).toHaveLength(2);

    state.status = 200;
    const storedAfterTrigger = async () => {
      await site.trigger('/a', as(`user ${state.user++}`));
      return site.seen('stored').length;
    };
    await expect.poll(storedAfterTrigger).toBe(1);
    expect(await storedAfterTrigger()).toBe(2);
  });
});

test('the embedded worker waits while the event loop lags', async () => {
  const site = await start({}, { deadline: '1m' });
  let stalls = 0;
  const hog = setInterval(() => {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 90);
    stalls++;
  });
  onTestFinished(() => clearInterval(hog));
  await expect.poll(() => stalls).toBeGreaterThan(6);
  await site.get('/a', as('ann'));
  const since = stalls;
  await expect.poll(() => stalls).toBeGreaterThan(since + 6);
  expect([site.seen('queued').length, site.seen('stored').length]).toEqual([1, 0]);
  clearInterval(hog);
  await site.idle();
  expect(site.seen('stored')).toHaveLength(1);
});

test.each(BACKENDS.filter(hasWorkers))(
  '%s: with no worker alive, the queue stops at maxQueued across web processes',
  async (backend) => {
    const site = await start({ backend, worker: false }, { maxQueued: 200, deadline: '1m' });
    await Promise.all([flood(site, 500), flood(await site.another(), 500)]);
    const waiting = async () => (await site.prefetch.stats()).queue.waiting;
    await expect.poll(() => site.seen('dropped').length).toBeGreaterThanOrEqual(800);
    await expect.poll(async () => (await waiting()) + site.seen('dropped').length).toBe(1000);
    expect(await waiting()).toBeGreaterThan(150);
    expect(new Set(site.reasons('dropped'))).toEqual(new Set(['queue-full']));
  },
);

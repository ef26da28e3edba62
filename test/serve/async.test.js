import { describe, expect, test } from 'vitest';
import { as } from '../support/http.js';
import { ALL_SETUPS, gate } from '../support/site.js';
import { outlive, startCached } from './support.js';

async function poll(site, headers) {
  let response;
  await expect.poll(async () => (response = await site.get('/page', headers)).status).not.toBe(202);
  return response;
}

describe.each(ALL_SETUPS)('$name', (setup) => {
  test('a miss answers 202 until one worker run has the result', async () => {
    const slow = gate();
    const options = { async: { retryAfter: '1500ms', fallback: (req) => ({ for: req.user.id }) } };
    const site = await startCached(setup, options, { handler: slow.pass });
    const other = await site.another();
    const early = await Promise.all([site, other, site].map((s) => s.get('/page', as('ann'))));
    await slow.reached;
    for (const response of [...early, await other.get('/page', as('ann'))]) {
      expect(response).toMatchObject({ status: 202, json: { for: 'ann' } });
      expect(response.headers).toMatchObject({ 'retry-after': '2', 'cache-control': 'no-store' });
    }
    slow.open();
    expect((await poll(site, as('ann'))).json).toEqual({ run: 1, user: 'ann' });
    expect((await site.get('/page', as('bob'))).status).toBe(202);
  });

  test('a handler may outlast the deadline, and a poller the lifetime', async () => {
    const slow = gate();
    const more = { handler: slow.pass, engine: { deadline: '1s' } };
    const site = await startCached(setup, { async: true, lifetime: '10ms' }, more);
    await site.get('/page');
    await slow.reached;
    await outlive(1000);
    expect((await site.get('/page')).status).toBe(202);
    slow.open();
    await site.idle();
    await outlive(10);
    expect(await site.read()).toBe('hit 1');
  });

  test.each([
    ['answers 422', (req, res) => res.status(422).send('no'), 422, 1],
    ['throws', () => Promise.reject(new Error('broken')), 500, 1],
    ['sets a cookie', (req, res) => res.cookie('a', 'b').end(), 200, 2],
    ['sends an image', (req, res) => res.type('png').end('x'), 200, 2],
  ])('when the handler %s, polling ends with its response', async (_, handler, status, runs) => {
    const site = await startCached(setup, { async: true }, { handler });
    expect((await site.get('/page', as('ann'))).status).toBe(202);
    expect([(await poll(site, as('ann'))).status, site.state.runs]).toEqual([status, runs]);
    site.state.handler = undefined;
    expect((await poll(site, as('ann'))).json.run).toBe(runs + 1);
  });

  test('polling ends when the worker’s run times out', async () => {
    const stuck = gate();
    const more = {
      handler: (req, res, run) => run === 1 && stuck.pass(),
      engine: { deadline: '1s' },
    };
    const site = await startCached(setup, { async: true, timeout: '300ms' }, more);
    expect((await poll(site)).json.run).toBe(2);
  });

  test('polling ends though every result is invalidated before it is collected', async () => {
    const site = await startCached(setup, { async: true });
    expect((await site.trigger('/page', as('ann'))).status).toBe(202);
    await site.post('/write', as('ann'));
    expect(await site.read(as('ann'))).toBe('miss 2');
  });
});

test('with no worker, polling ends after the deadline', async () => {
  const setup = { backend: 'redis', worker: false };
  const site = await startCached(setup, { async: true }, { engine: { deadline: '500ms' } });
  expect((await site.get('/page')).status).toBe(202);
  expect((await poll(site)).json.run).toBe(1);
  expect(await site.read()).toBe('hit 1');
});

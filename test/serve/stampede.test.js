import { Agent } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { send } from '../support/http.js';
import { startNode } from '../support/process.js';
import { BACKENDS, gate, redisOptions } from '../support/site.js';
import { startCached } from './support.js';
import { watchWaiters } from '../support/waiters.js';

const WEB = new URL('fixtures/web.js', import.meta.url).pathname;

test('1,000 misses at once over three processes run the handler once', async () => {
  const env = { OPTIONS: JSON.stringify({ ...redisOptions(), timeout: '50s' }) };
  const webs = [1, 2, 3].map(() => startNode([WEB], { env }));
  onTestFinished(() => Promise.all(webs.map((web) => web.stop())));
  const ports = await Promise.all(webs.map(async (web) => (await web.waitFor(/port (\d+)/))[1]));
  const agent = new Agent();
  const reads = Array.from({ length: 1000 }, (_, index) =>
    send(ports[index % 3], 'GET', '/page', {}, undefined, agent),
  );
  const total = async (name) => {
    const counts = await Promise.all(ports.map((port) => send(port, 'GET', '/counts')));
    return counts.reduce((sum, { json }) => sum + json[name], 0);
  };
  await expect.poll(() => total('arrived'), { timeout: 40_000 }).toBe(1000);
  await Promise.all(ports.map((port) => send(port, 'GET', '/open')));
  expect(new Set((await Promise.all(reads)).map(({ text }) => text)).size).toBe(1);
  expect(await total('runs')).toBe(1);
});

describe.each(BACKENDS)('%s', (backend) => {
  test('if the result cannot be stored, the waiters run together, and later nobody waits', async () => {
    const gates = [gate(), gate(), gate()];
    let [round, arrived] = [0, 0];
    const handler = (req, res) => gates[round].pass().then(() => res.cookie('a', 'b'));
    const before = (app) => app.use((req, res, next) => (next(), arrived++));
    const site = await startCached({ backend }, { timeout: '1m' }, { handler, before });
    const burst = () => Promise.all(Array.from({ length: 20 }, () => site.get('/page')));

    const waiting = watchWaiters();
    const first = burst();
    await expect.poll(() => [arrived, site.state.runs]).toEqual([20, 1]);
    await expect.poll(waiting).toBe(19);
    gates[round++].open();
    await expect.poll(() => site.state.runs).toBe(20);
    gates[round++].open();
    await first;

    const second = burst();
    await expect.poll(() => site.state.runs).toBe(40);
    gates[round].open();
    expect((await second).map(({ cookie }) => cookie)).toEqual(Array(20).fill('a=b'));
  });
});

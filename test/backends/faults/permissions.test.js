import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { as, HOST } from '../../support/http.js';
import { gate, startSite } from '../../support/site.js';
import { command, startCluster } from '../../support/topologies.js';
import { journey, notes, owned, ownRedis, prefetchFor, prefetchingWorks } from './notes.js';
import { read, redisProblems, RULES, startNotes } from './notes.js';

const docs = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');
const ACL = /^ACL SETUSER .*$/m.exec(docs)[0].split(' ');

/** Options for the documented user, with `changes` made to it. */
async function documentedUser(servers, ...changes) {
  for (const server of servers) await command(server, ...ACL, ...changes);
  const redis = servers[0].url.replace('//', '//forefetch:password@');
  return { redis, prefix: 'forefetch', storeTimeout: '5s' };
}

/** One process that is its own worker, so that its warnings can be counted. */
async function startAlone(options) {
  const site = await startNotes({ storeTimeout: '5s', ...options }, { worker: false });
  await site.prefetch.startWorker();
  return { ...site, another: () => site };
}

describe('the documented ACL', () => {
  test.each([
    ['one server', async () => [await ownRedis()]],
    ['a cluster of two behind a URL', async () => (await owned(startCluster({ size: 2 }))).nodes],
  ])('allows all that the engine does on %s', async (_, start) => {
    const servers = await start();
    const options = { ...(await documentedUser(servers)), rules: RULES, learn: true, debug: true };
    const slow = gate();
    const addNotes = notes();
    let rounds = 0;
    const site = await startSite({ backend: 'redis' }, options, (app, prefetch) => {
      addNotes(app, prefetch);
      app.get('/big', prefetch.cache(), async (req, res) => {
        await slow.pass();
        res.json(Array.from({ length: 40_000 }, Math.random));
      });
      app.get('/warm', prefetch.cache({ shared: true, ttl: '100ms' }), (req, res) => {
        res.json(++rounds);
      });
    });
    await journey(site);
    const first = site.get('/big', as('ann'));
    await slow.reached;
    const second = site.worker.get('/big', as('ann'));
    slow.open();
    expect((await second).text).toBe((await first).text);
    await site.prefetch.warm([`http://${HOST}/warm`], { every: '1s' });
    await expect.poll(() => rounds).toBeGreaterThan(1);

    expect((await site.prefetch.stats()).problems).toEqual([]);
    await Promise.all([site.prefetch.close(), site.worker.prefetch.close()]);
    expect(site.logs.filter(({ level }) => level !== 'info')).toEqual([]);
    for (const server of servers) expect(await command(server, 'ACL', 'LOG')).toEqual([]);
  });

  test.each([
    ['keys', ['resetkeys', '~other:*']],
    ['scripts', ['-eval', '-evalsha']],
    ["a command of the queue's", ['-xadd']],
  ])('without %s, requests are answered and the cure is shown', async (_, changes) => {
    const redis = await ownRedis();
    const site = await startAlone(await documentedUser([redis]));
    await command(redis, 'ACL', 'SETUSER', 'forefetch', ...changes);
    await site.get('/home', as('ann'));
    await site.post('/note', as('ann'));
    expect(await read(site, 'ann', 1)).not.toBe('hit');
    await expect.poll(() => redisProblems(site)).toEqual([expect.stringMatching(/NOPERM.*ACL/)]);
  });
});

const renamed = (name) => async () => ({
  redis: (await ownRedis({ config: `rename-command ${name} ""` })).url,
});
const denied = (rule) => async () => documentedUser([await ownRedis()], rule);

test.each([
  ['INFO renamed', /INFO.*failover/, renamed('INFO')],
  ['INFO denied', /INFO.*failover/, denied('-info')],
  ['TIME renamed', /TIME.*millisecond/, renamed('TIME')],
  ['TIME denied', /TIME.*millisecond/, denied('-time')],
  ['no channel', /pub\/sub.*longer/, denied('resetchannels')],
])('with %s all works, and one warning names what is lost', async (_, lost, start) => {
  const printed = vi.spyOn(console, 'warn');
  onTestFinished(() => printed.mockRestore());
  const site = await startAlone(await start());
  await journey(site);
  expect(site.logs.map(({ message }) => message)).toEqual([expect.stringMatching(lost)]);
  expect(await redisProblems(site)).toEqual([expect.stringMatching(lost)]);
  expect(Math.abs((await site.prefetch.stats()).at - Date.now())).toBeLessThan(1000);
  expect(printed).not.toHaveBeenCalled();
});

test('without INFO, an older snapshot still brings back no invalidated entry', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'forefetch-snapshot-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const hideInfo = ['--user', 'app', 'on', '>pw', '~*', '&*', '+@all', '-info'];
  const redis = await ownRedis({ args: ['--dir', dir, ...hideInfo] });
  const site = await startAlone({ redis: redis.url.replace('//', '//app:pw@') });
  await prefetchFor(site, 'ann');
  await command(redis, 'SAVE');
  await site.post('/note', as('ann'));
  await redis.restart();
  await prefetchingWorks(site);
  expect(await read(site, 'ann', 1)).toBe('miss');
});

test('a cluster works with INFO renamed', async () => {
  const { nodes } = await owned(startCluster({ size: 2, config: 'rename-command INFO ""' }));
  const site = await startAlone({ redis: nodes[0].url });
  await journey(site);
  expect(site.logs.map(({ message }) => message)).toEqual([expect.stringMatching(/INFO/)]);
  const listeners = (node) => command(node, 'PUBSUB', 'CHANNELS');
  await expect.poll(async () => (await Promise.all(nodes.map(listeners))).flat()).toHaveLength(1);
});

test('a URL works for a server in cluster mode that holds every slot', async () => {
  const { nodes } = await owned(startCluster({ size: 1 }));
  const site = await startNotes({ redis: nodes[0].url, storeTimeout: '5s' });
  await journey(site);
  expect(site.logs).toEqual([]);
});

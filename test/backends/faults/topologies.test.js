import { randomUUID } from 'node:crypto';
import { storeContract } from 'forefetch/testing';
import { Cluster } from 'ioredis';
import { Cluster as Cluster5 } from 'ioredis5';
import { beforeAll, describe, expect, test } from 'vitest';
import { RedisStore } from '../../../src/backends/redis/store.js';
import { as } from '../../support/http.js';
import { command, startCluster, startSentinel } from '../../support/topologies.js';
import { answersRightly, journey, prefetchFor } from './notes.js';
import { prefetchingWorks, read, startNotes } from './notes.js';

const storeOn = (source) => new RedisStore(source, randomUUID(), expect.fail);

/** The replica cannot connect again, so it keeps what it has and misses what follows. */
async function detach(replica, master) {
  const keys = async (server) => (await command(server, 'KEYS', '*:[et]:*')).sort().join();
  await expect.poll(async () => (await keys(replica)) === (await keys(master))).toBe(true);
  await command(replica, 'CONFIG', 'SET', 'masterauth', 'unknown', 'masteruser', 'nobody');
  await command(master, 'CLIENT', 'KILL', 'TYPE', 'replica');
}

describe('a three-node cluster', () => {
  let cluster;
  beforeAll(async () => (cluster = await startCluster()).stop);
  const client = (options) => new Cluster(cluster.addresses, { lazyConnect: true, ...options });

  storeContract(test, () => storeOn(client()));

  test.each([{}, { redisOptions: { keyPrefix: 'app:', stringNumbers: true } }])(
    'carries a journey with %j, on every node and with no CROSSSLOT',
    async (options) => {
      const site = await startNotes({ redis: client(options), storeTimeout: '5s' });
      await journey(site);
      expect(site.logs).toEqual([]);
      for (const node of cluster.nodes) {
        expect(await command(node, 'DBSIZE')).toBeGreaterThan(0);
        expect(await command(node, 'INFO', 'errorstats')).not.toMatch(/CROSSSLOT/);
      }
    },
  );

  test('is found behind the URL of any one node, beside processes that were given it', async () => {
    const [first, second, third] = cluster.nodes.map(({ url }) => url);
    const site = await startNotes({ redis: first, queueRedis: second, storeTimeout: '5s' });
    await journey(site);
    for (const redis of [third, client()]) {
      await prefetchFor(site, 'ann');
      expect(await read(await site.another({ redis }), 'ann')).toBe('hit');
    }
    expect(await site.prefetch.stats()).toMatchObject({ problems: [], workers: 1 });
    expect(await command(cluster.nodes[0], 'INFO', 'errorstats')).not.toMatch(/CROSSSLOT/);
    expect(site.logs).toEqual([]);
  });

  test('works through a Cluster of ioredis 5', async () => {
    const redis = new Cluster5(cluster.addresses, { lazyConnect: true });
    const site = await startNotes({ redis, storeTimeout: '5s' });
    await journey(site);
    expect(site.logs).toEqual([]);
  });

  test("serves nothing while the node of an entry's versions refuses writes", async () => {
    const site = await startNotes({ redis: client(), storeTimeout: '5s' });
    const users = ['ann', 'bob', 'cy'];
    for (const user of users) await prefetchFor(site, user);
    const node = await boardNode();
    const need = (count) => command(node, 'CONFIG', 'SET', 'min-replicas-to-write', count);
    await need(1);
    try {
      for (const user of users) expect(await read(site, user)).toBe('bypass');
    } finally {
      await need(0);
    }
    await prefetchingWorks(site);
  });

  test('spreads a sharded queue over its nodes', async () => {
    const site = await startNotes({ redis: client(), queueShards: 4, storeTimeout: '5s' });
    for (let user = 0; user < 40; user++) await prefetchFor(site, `user${user}`);
    await journey(site);
    expect(site.logs).toEqual([]);
    for (const node of cluster.nodes) {
      expect(await command(node, 'KEYS', `${site.options.prefix}:{prefetch*:id`)).not.toEqual([]);
    }
  });

  test.each([0, 1, 2])('loses no write while node %i is frozen', async (index) => {
    const site = await startNotes({ redis: client() });
    await prefetchFor(site, 'ann');
    await cluster.nodes[index].kill('SIGSTOP');
    try {
      await site.post('/note', as('ann'));
      await answersRightly(site);
    } finally {
      await cluster.nodes[index].kill('SIGCONT');
    }
    await prefetchingWorks(site);
    expect(await read(site, 'ann', 1)).toBe('miss');
  });

  /** The node that holds a site's board, and so its URL invalidations. */
  async function boardNode() {
    const slot = await command(cluster.nodes[0], 'CLUSTER', 'KEYSLOT', '{board}');
    return cluster.nodes[Math.floor(slot / 5462)];
  }

  test('a node restarted from an older snapshot brings back no entry', async () => {
    const site = await startNotes({ redis: client() });
    const node = await boardNode();
    await prefetchFor(site, 'ann');
    await command(node, 'SAVE');
    await site.prefetch.invalidate({ urls: '/note' });
    await node.kill();
    await answersRightly(site);
    await node.restart();
    await prefetchingWorks(site);
    expect(await read(site, 'ann')).toBe('miss');
  });

  test('nor does a replica that takes over while its master is still running', async () => {
    const master = await boardNode();
    const replica = await cluster.addReplica(master);
    const known = async (node) => (await command(node, 'CLUSTER', 'SLOTS')).flat(2);
    for (const node of cluster.nodes) await expect.poll(() => known(node)).toContain(replica.port);
    const site = await startNotes({ redis: client() });
    await prefetchFor(site, 'ann');
    await detach(replica, master);
    await site.prefetch.invalidate({ urls: '/note' });
    await command(replica, 'CLUSTER', 'FAILOVER', 'TAKEOVER');
    await expect.poll(() => command(master, 'INFO')).toContain('role:slave');
    await prefetchingWorks(site);
    expect(await read(site, 'ann')).toBe('miss');
  });
});

describe('a sentinel', () => {
  let group;
  beforeAll(async () => (group = await startSentinel()).stop);

  describe('before a failover', () => storeContract(test, () => storeOn(group.options)));

  test('a failover to a replica that missed a write brings back no entry', async () => {
    const { master, replica, options } = group;
    const site = await startNotes({ redis: options, storeTimeout: '2s' });
    await journey(site);
    await prefetchFor(site, 'ann');
    await detach(replica, master);
    await site.post('/note', as('ann'));

    const failingOver = group.failOver();
    await answersRightly(site);
    await failingOver;
    await prefetchingWorks(site);
    expect(await read(site, 'ann', 1)).toBe('miss');
    await journey(site);
  });

  describe('after it', () => storeContract(test, () => storeOn(group.options)));
});

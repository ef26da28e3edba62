// On a cluster, a lookup asks for the versions and the entry at once, and compares them itself.
import { randomUUID } from 'node:crypto';
import { Cluster } from 'ioredis';
import { beforeAll, beforeEach, expect, test } from 'vitest';
import { RedisStore } from '../../../src/backends/redis/store.js';
import { Probe } from '../../../src/testing/probe.js';
import { command, startCluster, startLink } from '../../support/topologies.js';

let cluster, links, store, probe, prefix;

beforeAll(async () => {
  cluster = await startCluster({ size: 2 });
  links = await Promise.all(cluster.nodes.map((node) => startLink(node)));
  return () => Promise.all([cluster, ...links].map((part) => part.stop()));
});

async function open() {
  const address = ({ port }) => ({ host: '127.0.0.1', port });
  const natMap = Object.fromEntries(
    cluster.nodes.map(({ port }, at) => [`127.0.0.1:${port}`, address(links[at])]),
  );
  const client = new Cluster(links.map(address), { lazyConnect: true, natMap });
  const opened = new RedisStore(client, prefix, expect.fail);
  await expect.poll(() => opened.ping().then(() => true)).toBe(true);
  return opened;
}

beforeEach(async () => {
  prefix = randomUUID();
  probe = new Probe((store = await open()));
  return () => (links.forEach((link) => link.resume()), store.close());
});

const entryKey = () => `${prefix}:e:{${probe.key}}`;
const isUnread = async () => (await ask('HEXISTS', entryKey(), 'n')) === 1;

async function nodeOf(key) {
  const slot = await command(cluster.nodes[0], 'CLUSTER', 'KEYSLOT', key);
  return cluster.nodes[Math.floor(slot / 8192)];
}

const ask = async (name, key, ...args) => command(await nodeOf(key), name, key, ...args);

/** How many scripts the nodes have run. */
async function scripts() {
  const stats = await Promise.all(cluster.nodes.map((n) => command(n, 'INFO', 'commandstats')));
  const counts = [...stats.join().matchAll(/cmdstat_eval(?:sha)?:calls=(\d+)/g)];
  return counts.reduce((sum, [, calls]) => sum + Number(calls), 0);
}

/** The board, the probe's two tokens, and the entry. */
const AT_ONCE = 4;

/** Resolves once a lookup's first commands have all run, though no answer has come back. */
async function heldLookup(lookup) {
  const before = await scripts();
  for (const link of links) link.hold();
  const result = store.lookup(lookup);
  await expect.poll(scripts).toBe(before + AT_ONCE);
  return async () => {
    for (const link of links) link.resume();
    return { ...(await result), further: (await scripts()) - before - AT_ONCE };
  };
}

test.each([
  ['fill', { once: false }],
  ['take', { once: true }],
])('a first hit for "%s" sends all its commands before any answer', async (intent, entry) => {
  await probe.fill(entry);
  const resume = await heldLookup(probe.lookupOf(intent));
  expect(await isUnread()).toBe(false);
  expect(await resume()).toMatchObject({ kind: 'hit', first: true, further: 0 });
  expect(await probe.see(intent)).toBe(entry.once ? 'miss used' : 'hit');
});

test.each([
  ['take', true, 'miss'],
  ['take', false, 'miss'],
  ['fill', true, 'claimed'],
  ['fill', false, 'claimed'],
])('"%s" finds an invalidation in one more step (once: %s)', async (intent, once, kind) => {
  await probe.fill({ once });
  await probe.invalidate();
  const resume = await heldLookup(probe.lookupOf(intent, { startedAt: store.now() + 1 }));
  expect(await resume()).toMatchObject({ kind, cause: 'invalidated', further: 1 });
  expect(await ask('EXISTS', entryKey())).toBe(0);
});

test('an invalidated entry that is awaited stays unread', async () => {
  await probe.fill({ once: true, awaited: true });
  await probe.invalidate();
  expect(await probe.see('take')).toBe('miss pending');
  expect(await isUnread()).toBe(true);
});

test.each([
  ['another URL', (mark) => ({ ...mark, name: 'other' }), 'hit'],
  ['its URL', (mark) => mark, 'miss invalidated'],
])('a taken entry is judged by a mark of a new length on %s', async (_, change, seen) => {
  await probe.fill({ once: true });
  await store.invalidate({ all: false, tokens: [], urlMarks: [change(probe.urlMark(5))] });
  expect(await probe.see('take')).toBe(seen);
});

test('a hit has the stamp that the scripts work out, for two secrets and with marks', async () => {
  const urlMarks = [probe.urlMark(5), { name: 'other', length: 3 }];
  await store.invalidate({ all: false, tokens: [probe.token], urlMarks });
  const [newer] = probe.lookupOf('fill').versions;
  const versions = [newer, { tokens: ['a', 'b'], urlMark: (length) => `older-${length}` }];
  const claim = probe.lookupOf('prefetch', { versions, startedAt: store.now() + 1 });
  const { stamp } = await store.lookup(claim);
  expect(await store.fulfil(claim, probe.entry({ once: true }))).toBe('stored');
  expect(await probe.look('peek')).toMatchObject({ kind: 'hit', stamp: stamp.slice(0, 16) });
  expect(await probe.look('take', { versions })).toMatchObject({ kind: 'hit', stamp });
});

test('a lookup that was given up between its steps claims nothing', async () => {
  const lookup = probe.lookupOf('fill');
  const resume = await heldLookup(lookup);
  const released = store.release(lookup);
  expect(await resume()).toMatchObject({ kind: 'miss' });
  await released;
  expect(await probe.see('fill')).toBe('claimed absent');
});

test.each([0, 1])('there is no hit while node %i refuses writes', async (index) => {
  // The entry is to be on one node and the board on the other, so that each must be heard.
  const board = await nodeOf('{board}');
  while ((await nodeOf(entryKey())) === board) probe = new Probe(store);
  await probe.fill();
  const need = (n) => command(cluster.nodes[index], 'CONFIG', 'SET', 'min-replicas-to-write', n);
  await need(1);
  try {
    await expect(probe.look('fill')).rejects.toThrow(/NOREPLICAS/);
  } finally {
    await need(0);
  }
  expect(await probe.see('fill')).toBe('hit');
});

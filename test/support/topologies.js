import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { freePort, startRedis } from './redis.js';

/** Sends one command over a connection of its own. */
export async function command({ port }, ...args) {
  const client = new Redis({
    host: '127.0.0.1',
    port,
    retryStrategy: null,
    enableReadyCheck: false,
  });
  client.on('error', () => undefined);
  try {
    return await client.call(...args);
  } finally {
    client.disconnect();
  }
}

async function until(what, condition) {
  const limit = Date.now() + 40_000;
  while (!(await condition().catch(() => false))) {
    if (Date.now() > limit) throw new Error(`Gave up waiting for ${what}.`);
    await sleep(50);
  }
}

const address = ({ port }) => ({ host: '127.0.0.1', port });

/** A cluster node that keeps its place in the cluster, and its snapshot, over a restart. */
async function startClusterNode(home, more = '') {
  const bus = await freePort();
  const dir = mkdtempSync(join(home, 'node-'));
  const config = `cluster-enabled yes\ncluster-port ${bus}\nrepl-diskless-sync-delay 0\n${more}`;
  return Object.assign(await startRedis({ config, args: ['--dir', dir] }), { bus });
}

const meet = (node, other) => command(node, 'CLUSTER', 'MEET', '127.0.0.1', other.port, other.bus);

/** Masters that share the slots. `addresses` are for `new Cluster()`. */
export async function startCluster({ size = 3, config } = {}) {
  const home = mkdtempSync(join(tmpdir(), 'forefetch-cluster-'));
  const nodes = [];
  const replicas = [];
  const share = Math.ceil(16384 / size);
  for (let index = 0; index < size; index++) {
    const node = await startClusterNode(home, config);
    nodes.push(node);
    const last = Math.min((index + 1) * share - 1, 16383);
    await command(node, 'CLUSTER', 'ADDSLOTSRANGE', index * share, last);
    await command(node, 'CLUSTER', 'SET-CONFIG-EPOCH', index + 1);
    for (const earlier of nodes.slice(0, -1)) await meet(earlier, node);
  }
  for (const node of nodes) {
    await until('the cluster', async () => /state:ok/.test(await command(node, 'CLUSTER', 'INFO')));
  }
  return {
    nodes,
    addresses: nodes.map(address),
    async addReplica(master) {
      const replica = await startClusterNode(home);
      replicas.push(replica);
      for (const node of nodes) await meet(replica, node);
      const id = await command(master, 'CLUSTER', 'MYID');
      await until('the handshake', () => command(replica, 'CLUSTER', 'REPLICATE', id));
      await until('the replica', async () => /state=online/.test(await command(master, 'INFO')));
      return replica;
    },
    async stop() {
      await Promise.all([...nodes, ...replicas].map((node) => node.stop()));
      rmSync(home, { recursive: true, force: true });
    },
  };
}

/** A master, its replica and a sentinel. `options` are for ioredis. */
export async function startSentinel() {
  const master = await startRedis({ config: 'repl-diskless-sync-delay 0' });
  const replica = await startRedis({ config: `replicaof 127.0.0.1 ${master.port}` });
  await until('the replica', async () => /state=online/.test(await command(master, 'INFO')));
  const sentinel = await startRedis({
    args: ['--sentinel'],
    config: [
      `sentinel monitor main 127.0.0.1 ${master.port} 1`,
      'sentinel down-after-milliseconds main 1500',
      'sentinel failover-timeout main 3000',
    ].join('\n'),
  });
  const ask = async (what) => (await command(sentinel, 'SENTINEL', what, 'main')).flat();
  await until('the sentinel', async () => (await ask('REPLICAS')).includes('ok'));
  return {
    master,
    replica,
    options: { sentinels: [address(sentinel)], name: 'main' },
    /** Kills the master, and resolves when the sentinel names the replica in its place. */
    async failOver() {
      await master.kill();
      const promoted = async () => (await ask('GET-MASTER-ADDR-BY-NAME'))[1] === `${replica.port}`;
      await until('the failover', promoted);
    },
    stop: () => Promise.all([master, replica, sentinel].map((server) => server.stop())),
  };
}

/**
 * A network path to one Redis. `cut()` drops and refuses connections until `mend()`. `silence()`
 * leaves those now open without any answer, as a host does that has vanished. `leadTo(server)`
 * sends new connections elsewhere. `reword` changes Redis's answers, given as Latin-1 text.
 * `hold()` keeps the answers back, while commands still arrive, until `resume()`.
 */
export async function startLink({ port }, reword) {
  const sockets = new Set();
  const upstream = new WeakSet();
  const answering = () => [...sockets].filter((socket) => upstream.has(socket));
  let broken = false;
  const server = createServer({ noDelay: true }, (near) => {
    if (broken) return near.destroy();
    const far = connect({ ...address({ port }), noDelay: true });
    for (const socket of [near, far]) {
      sockets.add(socket);
      socket.on('error', () => undefined);
      socket.on('close', () => [near, far].forEach((end) => sockets.delete(end.destroy())));
    }
    upstream.add(far);
    near.pipe(far);
    if (!reword) return far.pipe(near);
    far.on('data', (bytes) => near.write(reword(bytes.toString('latin1')), 'latin1'));
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');

  function cut() {
    broken = true;
    for (const socket of sockets) socket.destroy();
  }
  return {
    url: `redis://127.0.0.1:${server.address().port}`,
    port: server.address().port,
    cut,
    hold: () => answering().forEach((socket) => socket.pause()),
    resume: () => answering().forEach((socket) => socket.resume()),
    leadTo: (other) => (port = other.port),
    mend: () => (broken = false),
    silence: () => sockets.forEach((socket) => socket.unpipe().resume()),
    stop: () => (cut(), new Promise((resolve) => server.close(resolve))),
  };
}

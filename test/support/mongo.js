import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { MongoClient } from 'mongodb';
import { createDaemon, onPort } from './daemon.js';
import { mongodBinary } from './mongo-binary.js';

const LEAN = [
  ...['--bind_ip', '127.0.0.1', '--nounixsocket', '--quiet', '--wiredTigerCacheSizeGB', '0.25'],
  ...['--setParameter', 'diagnosticDataCollectionEnabled=false'],
  ...['--setParameter', 'enableTestCommands=1'],
];
const ELECTION_MS = 50_000;

/** Runs `work` with a client of its own. */
export async function withMongo(url, work) {
  const client = new MongoClient(url, { minHeartbeatFrequencyMS: 20 });
  try {
    return await work(client);
  } finally {
    await client.close();
  }
}

/**
 * Starts a mongod with further `args`. `admin(command)` runs a command on it. `kill()` crashes it,
 * and `restart()` brings it back with its data on the same port. `freeze()` and `thaw()` suspend
 * and resume it. `stop()` ends it for good and removes its data.
 */
export async function startMongo({ port, args = [] } = {}) {
  const binary = await mongodBinary();
  return onPort(port, (chosen) => start(binary, chosen, args));
}

async function start(binary, port, args) {
  // mongod runs as any user, and another may not be able to reach its libraries.
  const daemon = createDaemon('mongo', 'SIGKILL', { asSelf: true });
  const dir = join(daemon.dir, 'data');
  const url = `mongodb://127.0.0.1:${port}/app`;
  let mongod;
  mkdirSync(dir);

  async function kill() {
    mongod?.kill('SIGKILL');
    await mongod?.exited;
  }

  async function restart() {
    await kill();
    mongod = daemon.start(binary, [...LEAN, '--dbpath', dir, '--port', String(port), ...args]);
    // Only the end of the output is kept, and more follows this line at once.
    await mongod.until(() => /Waiting for connections|startup complete/.test(mongod.output));
  }

  async function stop() {
    await kill();
    daemon.remove();
  }

  await restart().catch(async (error) => {
    await stop();
    throw error;
  });
  return {
    url,
    port,
    get pid() {
      return mongod.pid;
    },
    admin: (command) =>
      withMongo(`${url}?directConnection=true`, (client) => client.db('admin').command(command)),
    kill,
    restart,
    stop,
    freeze: () => mongod.kill('SIGSTOP'),
    thaw: () => mongod.kill('SIGCONT'),
  };
}

/** A replica set whose first node is the primary. No other is elected until `elect(node)` asks. */
export async function startReplicaSet(size = 3) {
  const args = ['--replSet', 'set', '--oplogSize', '50'];
  const starts = await Promise.allSettled(Array.from({ length: size }, () => startMongo({ args })));
  const nodes = starts.flatMap(({ value }) => value ?? []);
  const stop = () => Promise.all(nodes.map((node) => node.stop()));
  const hosts = nodes.map(({ port }) => `127.0.0.1:${port}`);
  try {
    for (const { reason } of starts) if (reason) throw reason;
    const members = hosts.map((host, _id) => ({ _id, host }));
    const settings = {
      heartbeatIntervalMillis: 500,
      electionTimeoutMillis: 3_600_000,
      catchUpTimeoutMillis: 0,
    };
    await nodes[0].admin({ replSetInitiate: { _id: 'set', members, settings } });
    await elect(nodes[0]);
  } catch (error) {
    await stop();
    throw error;
  }
  return { url: `mongodb://${hosts.join()}/app?replicaSet=set`, nodes, elect, stop };
}

async function elect(node) {
  const end = performance.now() + ELECTION_MS;
  let refusal;
  while (!(await node.admin({ hello: 1 })).isWritablePrimary) {
    if (performance.now() > end) throw new Error('No primary was elected.', { cause: refusal });
    await node.admin({ replSetStepUp: 1 }).catch((error) => (refusal = error));
    await sleep(100);
  }
}

import { fork } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { startMongo } from '../../test/support/mongo.js';
import { startPostgres } from '../../test/support/postgres.js';
import { startRedis } from '../../test/support/redis.js';
import { startCluster } from '../../test/support/topologies.js';
import { Load } from './load.js';
import { startPool } from './pool.js';
import { startRelay } from './relay.js';
import { familyCpu, threadsCpu } from './server-cpu.js';

const CHILD = new URL('child.js', import.meta.url);
const ANSWER_MS = 60_000;

const optionsFor = (more) => ({
  secret: 'the-secret-of-the-benchmark-0123456789',
  prefix: randomUUID().slice(0, 9),
  ...more,
});

/** The processes of one measurement. `close` ends them all. */
export class Lab {
  #closers = [];

  /** A Redis, and the engine options for a corner of it. */
  async redis() {
    const server = await startRedis();
    const client = new Redis(server.url);
    this.#closers.push(() => (client.disconnect(), server.stop()));
    const info = async (section, name) =>
      Number(new RegExp(`${name}([\\d.]+)`).exec(await client.info(section))?.[1] ?? 0);
    return {
      url: server.url,
      client,
      options: (more) => optionsFor({ redis: server.url, ...more }),
      memory: () => info('memory', 'used_memory:'),
      cpu: async () =>
        1e6 * ((await info('cpu', 'used_cpu_sys:')) + (await info('cpu', 'used_cpu_user:'))),
      scripts: () => info('commandstats', 'cmdstat_evalsha:calls='),
    };
  }

  /** A Redis Cluster of three masters, and the engine options for a corner of it. */
  async cluster() {
    const { nodes, stop } = await startCluster();
    this.#closers.push(stop);
    return { nodes, options: (more) => optionsFor({ redis: nodes[0].url, ...more }) };
  }

  /** A PostgreSQL with default or given `settings`, the engine options for a corner of it, and the `place` for a peer's table. */
  async postgres(settings) {
    const server = await startPostgres({ settings });
    this.#closers.push(() => server.stop());
    const place = () => ({ postgres: server.url });
    return {
      url: server.url,
      place,
      options: (more) => optionsFor({ ...place(), ...more }),
      cpu: process.platform === 'linux' ? familyCpu(server.pid) : undefined,
    };
  }

  /** The same for MongoDB. */
  async mongodb() {
    const server = await startMongo();
    this.#closers.push(() => server.stop());
    const place = () => ({ mongodb: server.url });
    const cpu = process.platform === 'linux' ? threadsCpu(server.pid) : undefined;
    return { place, options: (more) => optionsFor({ ...place(), ...more }), cpu };
  }

  /** The same for SQLite. Each call of `place` or `options` names a new file. */
  sqlite() {
    const folder = mkdtempSync(join(tmpdir(), 'forefetch-bench-'));
    this.#closers.push(() => rmSync(folder, { recursive: true, force: true }));
    const place = () => ({ sqlite: join(folder, `${randomUUID()}.sqlite`) });
    return { place, options: (more) => optionsFor({ ...place(), ...more }) };
  }

  /** A proxy that counts the round trips to the server at `url`, and can delay its answers. */
  async relay(url, delayMs) {
    const relay = await startRelay(url, delayMs);
    this.#closers.push(relay.close);
    return relay;
  }

  /** A stand-in for a database, which runs `size` queries at once. */
  async pool(size) {
    const pool = await startPool(size);
    this.#closers.push(pool.close);
    return pool;
  }

  /** See `createApp` and child.js for `config`. Express is in dictionary mode unless it says otherwise. */
  async start(config) {
    const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('PREFETCH_'));
    const env = { ...Object.fromEntries(inherited), NODE_ENV: 'production' };
    const child = fork(CHILD, [JSON.stringify(config)], { env });
    const exited = once(child, 'exit');
    this.#closers.push(() => (child.kill('SIGKILL'), exited));
    const fail = (what) => Promise.reject(new Error(`${config.contender} ${what}`));
    const died = exited.then(([code, signal]) => fail(`exited (${signal ?? code})`));
    died.catch(() => {});
    const message = () =>
      once(child, 'message', { signal: AbortSignal.timeout(ANSWER_MS) }).then(
        ([[value]]) => value,
        (error) => fail(`gave no answer: ${(error.cause ?? error).message}`),
      );
    const answer = () => Promise.race([message(), died]);
    const port = await answer();
    const load = new Load(port);
    this.#closers.push(() => load.close());
    let last = Promise.resolve();
    const ask = (...question) => (last = last.then(() => (child.send(question), answer())));
    return { port, pid: child.pid, load, ask };
  }

  /** A web process and a worker. */
  pair(options, more) {
    const config = { contender: 'forefetch', options, ...more };
    return Promise.all([this.start(config), this.start({ ...config, worker: true })]);
  }

  async close() {
    for (const close of this.#closers.reverse()) await close();
  }
}

export async function inLab(work) {
  const lab = new Lab();
  try {
    return await work(lab);
  } finally {
    await lab.close();
  }
}

/** How much each of `meters` rises during `work`. */
export async function rise(meters, work) {
  const read = () => Promise.all(meters.map((meter) => meter()));
  const before = await read();
  await work();
  return (await read()).map((after, index) => after - before[index]);
}

export function expectEqual(what, found, expected) {
  if (found !== expected) throw new Error(`${what}: expected ${expected}, found ${found}`);
}

import { setTimeout as sleep } from 'node:timers/promises';
import { command } from '../../test/support/topologies.js';
import { shuffled } from './random.js';

/** Changes one byte of the field ARGV[2] in the hashes that match ARGV[1]. Returns how many. */
const DAMAGE = `
local count = 0
for _, key in ipairs(redis.call('KEYS', ARGV[1])) do
  local value = redis.pcall('HGET', key, ARGV[2])
  if count < 500 and type(value) == 'string' and #value > 2 then
    local at = math.floor(#value / 2)
    local other = value:sub(at, at) == 'A' and 'B' or 'A'
    redis.call('HSET', key, ARGV[2], value:sub(1, at - 1) .. other .. value:sub(at + 1))
    count = count + 1
  end
end
return count`;

async function statistic(redis, pattern) {
  return Number(pattern.exec(await command(redis, 'INFO'))?.[1] ?? 0);
}

/** Leaves Redis short of memory for a while. Returns how much `counter` grew. */
async function squeeze({ server: redis, ms }, policy, share, counter) {
  const limit = Math.floor(share * (await statistic(redis, /used_memory:(\d+)/)));
  const before = await statistic(redis, counter);
  await command(redis, 'CONFIG', 'SET', 'maxmemory-policy', policy, 'maxmemory', limit);
  await sleep(ms);
  await command(redis, 'CONFIG', 'SET', 'maxmemory-policy', 'noeviction', 'maxmemory', 0);
  return (await statistic(redis, counter)) - before;
}

const replace = (name) =>
  async function ({ fleet }) {
    await fleet.kill(name);
    await fleet.start(name);
  };

// web-1 and worker-1 are never killed, so that their memory is seen for the whole run.
const EVERYWHERE = { 'web killed': replace('web-2') };

async function restart({ server, ms }) {
  await server.kill();
  await sleep(ms);
  await server.restart();
}

async function freeze({ server, ms }) {
  server.freeze();
  await sleep(ms);
  server.thaw();
}

const WITH_SERVER = {
  ...EVERYWHERE,
  'worker killed': replace('worker-2'),
  'server restarted': restart,
  async 'no worker'({ fleet, ms }) {
    fleet.signal('worker-1', 'SIGSTOP');
    await fleet.kill('worker-2');
    await sleep(2 * ms);
    fleet.signal('worker-1', 'SIGCONT');
    await fleet.start('worker-2');
  },
};

/** By back end. A fault that returns 0 had no effect, and is not counted. */
export const FAULTS = {
  sqlite: EVERYWHERE,
  postgres: { ...WITH_SERVER, 'server frozen': freeze },
  mongodb: { ...EVERYWHERE, 'server restarted': restart, 'server frozen': freeze },
  redis: {
    ...WITH_SERVER,
    async 'server frozen'({ server, ms }) {
      await server.kill('SIGSTOP');
      await sleep(ms);
      await server.kill('SIGCONT');
    },
    async 'Redis flushed'({ server }) {
      await command(server, 'FLUSHALL');
    },
    'Redis out of memory': (world) => squeeze(world, 'noeviction', 0.5, /_OOM:count=(\d+)/),
    'Redis evicting': (world) => squeeze(world, 'allkeys-random', 0.85, /evicted_keys:(\d+)/),
    async 'entries damaged'({ server }) {
      let count = 0;
      for (const field of ['b', 'h', 'b', 'm']) {
        count += await command(server, 'EVAL', DAMAGE, 0, '*:e:*', field);
        await sleep(100);
      }
      return count;
    },
    async 'jobs damaged'({ server, fleet }) {
      const signalWorkers = (signal) => [1, 2].forEach((n) => fleet.signal(`worker-${n}`, signal));
      signalWorkers('SIGSTOP');
      await sleep(300);
      const count = await command(server, 'EVAL', DAMAGE, 0, '*:{prefetch}:*', 'data');
      signalWorkers('SIGCONT');
      return count;
    },
  },
};

/** At least one fault comes for this many requests. */
const REQUESTS_APART = 25_000;
const TRIES = 3;

/** Spreads rounds of the faults in `names` over the run, each round in a seeded order. */
export async function injectFaults({
  backend,
  names,
  requests,
  progress,
  random,
  ledger,
  ...rest
}) {
  const rounds = names.length && Math.ceil(requests / REQUESTS_APART / names.length);
  const plan = Array.from({ length: rounds }, () => shuffled(random, names)).flat();
  for (const [index, name] of plan.entries()) {
    for (let tries = 0; tries < TRIES; tries++) {
      if (!(await progress.reached((index + 1) / (plan.length + 2)))) return;
      if ((await FAULTS[backend][name]({ ...rest, ms: 200 + 600 * random() })) === 0) continue;
      ledger.count(name);
      break;
    }
  }
}

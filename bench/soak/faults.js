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
async function squeeze({ redis, ms }, policy, share, counter) {
  const limit = Math.floor(share * (await statistic(redis, /used_memory:(\d+)/)));
  const before = await statistic(redis, counter);
  await command(redis, 'CONFIG', 'SET', 'maxmemory-policy', policy, 'maxmemory', limit);
  await sleep(ms);
  await command(redis, 'CONFIG', 'SET', 'maxmemory-policy', 'noeviction', 'maxmemory', 0);
  return (await statistic(redis, counter)) - before;
}

/** worker-1 is frozen but never killed, so that one worker's memory is seen for the whole run. */
export const FAULTS = {
  async 'Redis killed'({ redis, ms }) {
    await redis.kill();
    await sleep(ms);
    await redis.restart();
  },
  async 'Redis frozen'({ redis, ms }) {
    await redis.kill('SIGSTOP');
    await sleep(ms);
    await redis.kill('SIGCONT');
  },
  async 'Redis flushed'({ redis }) {
    await command(redis, 'FLUSHALL');
  },
  async 'Redis out of memory'(world) {
    return `${await squeeze(world, 'noeviction', 0.5, /errorstat_OOM:count=(\d+)/)} refusals`;
  },
  async 'Redis evicting'(world) {
    return `${await squeeze(world, 'allkeys-random', 0.85, /evicted_keys:(\d+)/)} keys`;
  },
  async 'worker killed'({ fleet }) {
    await fleet.kill('worker-2');
    await fleet.start('worker-2');
  },
  async 'no worker'({ fleet, ms }) {
    fleet.signal('worker-1', 'SIGSTOP');
    await fleet.kill('worker-2');
    await sleep(2 * ms);
    fleet.signal('worker-1', 'SIGCONT');
    await fleet.start('worker-2');
  },
  async 'entries damaged'({ redis }) {
    let count = 0;
    for (const field of ['b', 'h', 'b', 'm']) {
      count += await command(redis, 'EVAL', DAMAGE, 0, '*:e:*', field);
      await sleep(100);
    }
    return `${count} fields`;
  },
  async 'jobs damaged'({ redis, fleet }) {
    const signalWorkers = (signal) => [1, 2].forEach((n) => fleet.signal(`worker-${n}`, signal));
    signalWorkers('SIGSTOP');
    await sleep(300);
    const count = await command(redis, 'EVAL', DAMAGE, 0, '*:{prefetch}:*', 'data');
    signalWorkers('SIGCONT');
    return `${count} batches`;
  },
};

/** Injects every fault once, in a seeded order, and again until `running()` is false. */
export async function injectFaults({ redis, fleet, random, running, log }) {
  const counts = {};
  for (;;) {
    for (const name of shuffled(random, Object.keys(FAULTS))) {
      await sleep(2000 + 3000 * random());
      if (!running()) return counts;
      const effect = await FAULTS[name]({ redis, fleet, ms: 200 + 1800 * random() });
      counts[name] = (counts[name] ?? 0) + 1;
      log(effect ? `${name}: ${effect}` : name);
    }
  }
}

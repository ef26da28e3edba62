import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Command, InvalidArgumentError } from 'commander';
import { toMilliseconds } from '../../dist/config/units.js';
import { startRedis } from '../../test/support/redis.js';
import { command } from '../../test/support/topologies.js';
import { injectFaults } from './faults.js';
import { Fleet } from './fleet.js';
import { Ledger } from './ledger.js';
import { watchMemory } from './memory.js';
import { seeded } from './random.js';
import { report } from './report.js';
import { sendTraffic } from './traffic.js';

const TTL_MS = 10_000;
/** The last job may wait for the default `deadline` before its entry's ttl starts. */
const SETTLE_MS = 5000 + TTL_MS + 1000;

function duration(text) {
  if (toMilliseconds(text) > 0) return toMilliseconds(text);
  throw new InvalidArgumentError('Expected a duration such as 90s or 5m.');
}

function whole(text) {
  if (/^\d{1,15}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number.');
}

const program = new Command('npm run soak --')
  .description('Mixed traffic through two web and two worker processes, with faults injected.')
  .option('--duration <time>', 'the longest that traffic is sent (default: 5m)', duration)
  .option('--seed <n>', 'decides the faults and what each user does', whole, 1)
  .option('--requests <n>', 'stop after this many, and fail if the duration ends first', whole);
const { duration: limit = 300_000, seed, requests: wanted } = program.parse().opts();

async function soak(redis, fleet) {
  const names = ['web-1', 'web-2', 'worker-1', 'worker-2'];
  const webs = (await Promise.all(names.map((name) => fleet.start(name)))).slice(0, 2);
  const ledger = new Ledger();
  const start = performance.now();
  const elapsed = () => performance.now() - start;
  const running = () => elapsed() < limit && ledger.counts.requests < (wanted || Infinity);
  const progress = () => ({ seconds: elapsed() / 1000, requests: ledger.counts.requests });
  const log = (text) => {
    const { seconds, requests } = progress();
    console.log(`${seconds.toFixed(0).padStart(5)} s ${String(requests).padStart(9)}  ${text}`);
  };

  const [traffic, faults, memory] = await Promise.all([
    sendTraffic({ webs, ledger, seed, running }).then((users) => ({ users, ...progress() })),
    injectFaults({ redis, fleet, random: seeded(seed, 'faults'), running, log }),
    watchMemory({ fleet, running, progress }),
  ]);
  log('waiting for the last ttl');
  await sleep(SETTLE_MS);
  const keys = (await command(redis, 'KEYS', '*')).sort();
  // A sample brings the last of a process's reports with it.
  await Promise.all(names.map((name) => fleet.sample(name)));
  const stale = ledger.staleAnswers(fleet.undelivered, TTL_MS);
  return report({ ...traffic, ledger, fleet, stale, faults, memory, keys, wanted });
}

// Exiting, unlike dying of the signal, runs the handlers that end the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

// The app's data has a Redis of its own, which no fault touches.
const [redis, data] = [await startRedis(), await startRedis()];
const options = { redis: redis.url, secret: randomBytes(32).toString('hex'), ttl: `${TTL_MS}ms` };
const fleet = new Fleet({ seed, dataUrl: data.url, options });
try {
  process.exitCode = (await soak(redis, fleet)) ? 0 : 1;
} finally {
  await fleet.stop();
  await Promise.all([redis.stop(), data.stop()]);
}

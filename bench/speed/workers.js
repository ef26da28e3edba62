// What a worker, and Redis behind it, can do.
import { interleave, ratios, show } from './figures.js';
import { clock, NOISE } from './fixture.js';
import { REQUESTS } from './hits.js';
import { expectEqual, inLab, rise } from './lab.js';

/** No job is dropped and no rule throttled, though the cores are full and nobody collects the entries. */
const PATIENT = { deadline: '2m', storeTimeout: '5s', governor: false };

/** With more, triggers outrun the outbox, which drops jobs past its cap. */
const LANES = 16;

let serial = 0;

/** `count` new users each trigger one prefetch. Gives the first of them. */
async function trigger({ load, ask }, count, more, onceQueued) {
  const from = (serial += count);
  await load.run(count, (n) => ({ path: `/start/${from + n}`, user: from + n, ...more }), LANES);
  onceQueued?.();
  await ask('idle');
  return from;
}

const runsOf = (site) => async () => (await site.ask('counts')).runs;

export const workerCpu = ({ rounds, warmUp }) =>
  inLab(async (lab) => {
    const COUNT = 2000;
    const [store, queue] = [await lab.redis(), await lab.redis()];
    const [web, worker] = await lab.pair(store.options({ ...PATIENT, queueRedis: queue.url }));
    const bare = await lab.start({ contender: 'bare' });
    const sizing = [];
    const measures = {
      async http() {
        const requestOf = (n) => ({ path: `/items/${n}`, user: n });
        return (
          (await rise([() => bare.ask('cpu')], () => bare.load.run(COUNT, requestOf)))[0] / COUNT
        );
      },
      async worker() {
        const meters = [
          () => worker.ask('cpu'),
          runsOf(worker),
          store.cpu,
          store.scripts,
          queue.cpu,
          queue.scripts,
        ];
        const [cpu, runs, ...redis] = await rise(meters, async () => {
          // Held until the jobs are queued, so that it has a core to itself as the HTTP server does.
          process.kill(worker.pid, 'SIGSTOP');
          const resume = () => process.kill(worker.pid, 'SIGCONT');
          const from = await trigger(web, COUNT, {}, resume).finally(resume);
          await web.load.run(COUNT, (n) => ({
            path: `/items/${from + n}`,
            user: from + n,
            status: '; hit',
          }));
        });
        expectEqual('prefetches', runs, COUNT);
        sizing.push(redis.map((amount) => amount / COUNT));
        return cpu / COUNT;
      },
    };
    await interleave(Math.ceil((warmUp * REQUESTS) / COUNT), measures);
    sizing.length = 0;
    const figures = await interleave(4 * rounds, measures);
    show('the route over HTTP', figures.http, 'µs');
    show('a prefetch in a worker', figures.worker, 'µs');
    show(
      'prefetches for each CPU second, against HTTP',
      ratios(figures.http, figures.worker),
      '×',
      { atLeast: 0.65 },
    );
    const column = (index) => sizing.map((row) => row[index]);
    show('the store’s Redis, for a prefetch and its hit: CPU', column(0), 'µs');
    show('  calls', column(1));
    show('the queue’s Redis, for a job: CPU', column(2), 'µs');
    show('  calls', column(3));
  });

export const throughput = ({ starts }) =>
  inLab(async (lab) => {
    const redis = await lab.redis();
    const measures = {};
    for (const size of [1, 2, 4]) {
      const config = { contender: 'forefetch', options: redis.options(PATIENT), delay: 100 };
      const web = await lab.start(config);
      const workers = await Promise.all(
        Array.from({ length: size }, () => lab.start({ ...config, worker: true })),
      );
      measures[size] = async () => {
        const started = clock();
        const runs = await rise(workers.map(runsOf), () => trigger(web, 640 * size));
        expectEqual(
          'prefetches',
          runs.reduce((a, b) => a + b),
          640 * size,
        );
        return (640_000 * size) / (clock() - started);
      };
    }
    await interleave(1, measures);
    for (const [size, rates] of Object.entries(await interleave(starts, measures))) {
      show(`workers: ${size}, each with 32 slots; the handler waits 100 ms`, rates, '/s');
    }
  });

export async function memory({ starts }) {
  const COUNT = 2000;
  for (const noise of [false, true]) {
    await inLab(async (lab) => {
      const [store, queue] = [await lab.redis(), await lab.redis()];
      const [web] = await lab.pair(
        store.options({ ...PATIENT, queueRedis: queue.url, ttl: '10m' }),
        { noise },
      );
      const more = noise ? { body: Buffer.from(JSON.stringify(NOISE)) } : {};
      const bytes = async () =>
        (await rise([store.memory], () => trigger(web, COUNT, more)))[0] / COUNT;
      await bytes();
      const { sizes } = await interleave(starts, { sizes: bytes });
      show(
        `${noise ? 'random text' : 'a listing'}: one entry and its user’s three tokens`,
        sizes,
        'B',
      );
      show(
        '  against the body’s 4,096 bytes',
        sizes.map((size) => size / 4096),
        '×',
        { atMost: 1.25 },
      );
    });
  }
}

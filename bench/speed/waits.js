// What a user waits for. On Redis and PostgreSQL the worker is a separate process.
import { setTimeout as sleep } from 'node:timers/promises';
import { interleave, median, paired, quantile, ratios, show } from './figures.js';
import { clock } from './fixture.js';
import { expectEqual, inLab, rise } from './lab.js';

const HANDLER_MS = 200;
const USERS = 60;
const ARRIVAL_MS = 11;

let serial = 0;

/** New users arrive one after another. Each triggers, thinks, then asks. Gives their waits. */
function visit({ load }, thinkMs, more) {
  const one = async (_, index) => {
    const user = ++serial;
    await sleep(index * ARRIVAL_MS);
    await load.send({ path: `/start/${user}`, user });
    if (thinkMs > 0) await sleep(thinkMs);
    return load.send({ path: `/items/${user}`, user, ...more });
  };
  return Promise.all(Array.from({ length: USERS }, one));
}

async function warmUp({ load, ask }) {
  const user = () => ++serial;
  await load.run(600, () => ({ path: `/items/${user()}`, user: serial }), 200);
  await load.run(100, () => ({ path: `/start/${user()}`, user: serial }), 2);
  await ask('idle');
}

const at = (rounds, share) => rounds.map((waits) => quantile(waits, share));

function showWaits(waits) {
  for (const [name, all] of Object.entries(waits)) {
    show(`${name}, p50`, at(all, 0.5), 'ms');
    show(`${name}, p99 of all rounds`, [quantile(all.flat(), 0.99)], 'ms');
  }
}

const ON_BACKEND = {
  embedded: (lab, start) => start({}),
  Redis: async (lab, start) => start((await lab.redis()).options(), { worker: true }),
  PostgreSQL: async (lab, start) => start((await lab.postgres()).options(), { worker: true }),
  SQLite: (lab, start) => start(lab.sqlite().options()),
};

/** For each back end named, its warm web process, then any worker. */
async function startBackends(lab, names) {
  const delay = HANDLER_MS;
  const start = async (options, { worker } = {}) =>
    worker
      ? lab.pair(options, { delay })
      : [await lab.start({ contender: 'forefetch', options, delay })];
  const backends = {};
  for (const name of names) {
    const [web] = (backends[name] = await ON_BACKEND[name](lab, start));
    await warmUp(web);
  }
  return backends;
}

export const backendWaits = ({ rounds }) =>
  inLab(async (lab) => {
    const bare = await lab.start({ contender: 'bare', delay: HANDLER_MS });
    const apicache = await lab.start({ contender: 'apicache', delay: HANDLER_MS });
    await Promise.all([warmUp(bare), warmUp(apicache)]);
    const backends = await startBackends(lab, Object.keys(ON_BACKEND));
    const measures = {
      'no prefetch': () => visit(bare, 500),
      'apicache, keyed per user': () => visit(apicache, 500),
    };
    const hits = {};
    for (const [name, [web]] of Object.entries(backends)) {
      await visit(web, 500);
      hits[name] = 0;
      // A request that is not a hit keeps its wait in the figures.
      const onStatus = (status) => (hits[name] += status?.endsWith('; hit') ? 1 : 0);
      measures[name] = () => visit(web, 500, { onStatus });
    }

    const waits = await interleave(rounds, measures);
    showWaits(waits);
    for (const name of Object.keys(backends)) {
      const shorter = ratios(at(waits['no prefetch'], 0.5), at(waits[name], 0.5));
      const atLeast = name === 'Redis' ? 50 : 40;
      show(`${name}: p50 shorter than no prefetch`, shorter, '×', { atLeast });
      show('  hits', [(100 * hits[name]) / (rounds * USERS)], '%', { atLeast: 100 });
    }
  });

/** Requests that come before their prefetch has ended. */
export const earlyWaits =
  (names) =>
  ({ rounds }) =>
    inLab(async (lab) => {
      const bare = await lab.start({ contender: 'bare', delay: HANDLER_MS });
      await warmUp(bare);
      const backends = await startBackends(lab, names);
      for (const [web] of Object.values(backends)) await visit(web, 500);
      const runsOn = (name) => async () => {
        await backends[name][0].ask('idle');
        const counts = await Promise.all(backends[name].map(({ ask }) => ask('counts')));
        return counts.reduce((sum, { runs }) => sum + runs, 0);
      };
      for (const thinkMs of [0, 5, 50, 150]) {
        const measures = { bare: () => visit(bare, thinkMs) };
        for (const name of names) measures[name] = () => visit(backends[name][0], thinkMs);
        let waits;
        const handled = await rise(names.map(runsOn), async () => {
          waits = await interleave(rounds, measures);
        });
        console.log(` Think time ${thinkMs} ms`);
        for (const [index, name] of names.entries()) {
          const longer = paired(at(waits[name], 0.5), at(waits.bare, 0.5), (a, b) => a - b);
          show(`${name}: p50 longer than no prefetch by`, longer, 'ms', { atMost: 3 });
          const each = handled[index] / (rounds * USERS);
          show('  handler runs for each request', [each], '', { atMost: 1 });
        }
      }
    });

export const pipeline = ({ rounds }) =>
  inLab(async (lab) => {
    const [web, worker] = await lab.pair(
      (await lab.redis()).options({ deadline: '1m', governor: false }),
      { timed: true },
    );
    async function round(count) {
      const added = [];
      for (let n = 0; n < count; n++) {
        await web.load.send({ path: `/start/${++serial}`, user: serial });
        let stored;
        for (let tries = 0; !stored && tries < 500; tries++)
          [stored] = await sleep(8).then(() => worker.ask('moments'));
        expectEqual('entries stored', stored ? 1 : 0, 1);
        const [finished] = await web.ask('moments');
        added.push(stored.at - finished.at - stored.handlerMs);
      }
      return median(added);
    }
    // Enough for V8 to optimise the code, as it has in a process that serves traffic.
    await web.load.run(3000, () => ({ path: `/start/${++serial}`, user: serial }), 2);
    await web.ask('idle');
    for (const site of [web, worker]) await site.ask('moments');
    await round(50);
    const { added } = await interleave(rounds, { added: () => round(50) });
    show('trigger finished to entry stored, less the handler, p50', added, 'ms', { atMost: 3 });
  });

export const writes = ({ rounds }) =>
  inLab(async (lab) => {
    const redis = await lab.redis();
    const bare = await lab.start({ contender: 'bare' });
    const web = await lab.start({ contender: 'forefetch', options: redis.options() });
    const COUNT = 1000;
    const post = async ({ load }) =>
      median(await load.run(COUNT, (n) => ({ method: 'POST', path: '/write/1', user: n }), 1));
    const trips = [];
    const measures = {
      bare: () => post(bare),
      async forefetch() {
        const before = await redis.scripts();
        const waitMs = await post(web);
        trips.push(((await redis.scripts()) - before) / COUNT);
        return waitMs;
      },
      async ping() {
        const waits = [];
        for (let started = clock(); waits.length < COUNT; started = clock())
          waits.push(await redis.client.ping().then(() => clock() - started));
        return median(waits);
      },
    };
    await interleave(3, measures);
    const figures = await interleave(rounds, measures);
    show('a write, bare, p50', figures.bare, 'ms');
    show(
      'added by forefetch',
      paired(figures.forefetch, figures.bare, (a, b) => a - b),
      'ms',
    );
    show('a bare PING to Redis', figures.ping, 'ms');
    show('Redis calls for each write, background ones included', trips, '', { atMost: 1.05 });
  });

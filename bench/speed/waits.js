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

async function warmUp(...sites) {
  for (const { load, ask } of sites) {
    const user = () => ++serial;
    await load.run(600, () => ({ path: `/items/${user()}`, user: serial }), 200);
    await load.run(100, () => ({ path: `/start/${user()}`, user: serial }), 2);
    await ask('idle');
  }
}

const at = (rounds, share) => rounds.map((waits) => quantile(waits, share));

function showWaits(waits) {
  for (const [name, all] of Object.entries(waits)) {
    show(`${name}, p50`, at(all, 0.5), 'ms');
    show(`${name}, p99 of all rounds`, [quantile(all.flat(), 0.99)], 'ms');
  }
}

/** Requests that come before their prefetch has ended. `sites` is the web process, then any worker. */
async function earlyRequests(rounds, bare, sites) {
  const [web] = sites;
  const runs = sites.map((site) => async () => (await site.ask('counts')).runs);
  for (const thinkMs of [0, 5, 50, 150]) {
    let both;
    const handled = await rise(runs, async () => {
      both = await interleave(rounds, {
        bare: () => visit(bare, thinkMs),
        ours: () => visit(web, thinkMs),
      });
      await web.ask('idle');
    });
    const longer = paired(at(both.ours, 0.5), at(both.bare, 0.5), (a, b) => a - b);
    show(`think time ${thinkMs} ms: p50 longer than no prefetch by`, longer, 'ms', { atMost: 3 });
    const each = handled.reduce((a, b) => a + b) / (rounds * USERS);
    show('  handler runs for each request', [each], '', { atMost: 1 });
  }
}

export const firstRequests = ({ rounds }) =>
  inLab(async (lab) => {
    const delay = HANDLER_MS;
    const [web, worker] = await lab.pair((await lab.redis()).options(), { delay });
    const bare = await lab.start({ contender: 'bare', delay });
    const apicache = await lab.start({ contender: 'apicache', delay });
    await warmUp(web, bare, apicache);
    await visit(web, 500);

    const waits = await interleave(rounds, {
      'no prefetch': () => visit(bare, 500),
      'apicache, keyed per user': () => visit(apicache, 500),
      forefetch: () => visit(web, 500, { status: '; hit' }),
    });
    showWaits(waits);
    for (const other of ['no prefetch', 'apicache, keyed per user']) {
      show(
        `p50 shorter than ${other}`,
        ratios(at(waits[other], 0.5), at(waits.forefetch, 0.5)),
        '×',
        { atLeast: 50 },
      );
    }
    await earlyRequests(rounds, bare, [web, worker]);
  });

export const backendWaits = ({ rounds }) =>
  inLab(async (lab) => {
    const delay = HANDLER_MS;
    const alone = async (options) => [await lab.start({ contender: 'forefetch', options, delay })];
    const bare = await lab.start({ contender: 'bare', delay, dictionaryMode: true });
    const backends = {
      embedded: await alone({}),
      Redis: await lab.pair((await lab.redis()).options(), { delay }),
      PostgreSQL: await lab.pair((await lab.postgres()).options(), { delay }),
      SQLite: await alone(lab.sqlite().options()),
    };
    const measures = { 'no prefetch': () => visit(bare, 500) };
    const hits = {};
    await warmUp(bare);
    for (const [name, [web]] of Object.entries(backends)) {
      await warmUp(web);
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
      show(`${name}: p50 shorter than no prefetch`, shorter, '×', { atLeast: 40 });
      show('  hits', [(100 * hits[name]) / (rounds * USERS)], '%', { atLeast: 100 });
    }
    for (const name of ['PostgreSQL', 'SQLite']) {
      console.log(` A request that comes sooner, on ${name}`);
      await earlyRequests(rounds, bare, backends[name]);
    }
  });

export const pipeline = ({ rounds }) =>
  inLab(async (lab) => {
    const [web, worker] = await lab.pair(
      (await lab.redis()).options({ deadline: '1m', governor: { sample: 100_000 } }),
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
    show('trigger finished to entry stored, less the handler, p50', added, 'ms', { atMost: 5 });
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

// Hits on PostgreSQL, SQLite and MongoDB, beside Keyv and bentocache on the same database.
import { createRequire } from 'node:module';
import { installPeers } from '../peers/install.js';
import { ratios, show } from './figures.js';
import { clock } from './fixture.js';
import { each, fill, fresh, measureInTurns, REQUESTS } from './hits.js';
import { expectEqual, inLab, rise } from './lab.js';
import { CONNECTIONS } from './load.js';

const PEERS = ['Keyv', 'bentocache, Knex', 'bentocache, Kysely'];
/** On full cores a slow answer is still to be a hit, as it is for the peers, which have no timeout. */
const PATIENT = { storeTimeout: '5s' };

const peer = (name, database) => ({ contender: 'peer', options: { name, ...database } });

/** better-sqlite3 runs only on the Node that it was compiled for. */
function peersOn(backend) {
  installPeers();
  if (backend === 'mongodb') return ['Keyv'];
  if (backend !== 'sqlite') return PEERS;
  try {
    const Database = createRequire(new URL('../peers/', import.meta.url))('better-sqlite3');
    new Database(':memory:').close();
    return PEERS;
  } catch (error) {
    if (!error.message.includes('NODE_MODULE_VERSION')) throw error;
    console.log('  Left out: bentocache, whose better-sqlite3 was compiled for another Node.');
    return PEERS.filter((name) => !name.startsWith('bentocache'));
  }
}

/** Gives the microseconds for each hit: on the clock, of the web process's CPU, and of the server's. */
async function hits(site, serverCpu, status) {
  const requestOf = each('/cached', { status });
  const expectNoRuns = await fill(site);
  return async () => {
    let elapsed;
    const [web, server] = await rise([() => site.ask('cpu'), serverCpu ?? (() => 0)], async () => {
      const started = clock();
      await site.load.run(REQUESTS, requestOf);
      elapsed = 1000 * (clock() - started);
    });
    await expectNoRuns();
    return {
      elapsed: elapsed / REQUESTS,
      web: web / REQUESTS,
      ...(serverCpu && { server: server / REQUESTS }),
    };
  };
}

const sqlHits = (backend) => async (effort) => {
  const peers = peersOn(backend);
  const figures = await measureInTurns(effort, async (lab) => {
    const { options, place, cpu } = await lab[backend]();
    const ours = await lab.start({ contender: 'forefetch', options: options(PATIENT) });
    const measures = { 'cache()': await hits(ours, cpu, '; hit') };
    for (const name of peers)
      measures[name] = await hits(await lab.start(peer(name, place())), cpu);
    return measures;
  });
  const ours = figures['cache()'];
  for (const [name, { elapsed, web, server }] of Object.entries(figures)) {
    console.log(` ${name}`);
    show(
      'requests a second',
      elapsed.map((time) => 1e6 / time),
    );
    show('CPU of the web process', web, 'µs');
    if (server) show('CPU of the server', server, 'µs');
    if (name === 'cache()') continue;
    show('speed of cache() against it, by requests a second', ratios(elapsed, ours.elapsed), '×', {
      atLeast: 1,
    });
    show('speed of cache() against it, by the web process’s CPU', ratios(web, ours.web), '×', {
      atLeast: 1,
    });
  }
};

export const postgresHits = sqlHits('postgres');
export const sqliteHits = sqlHits('sqlite');
export const mongodbHits = sqlHits('mongodb');

/** Sends one request at a time, so that no two can share a round trip. */
async function tripsOfEach({ load, trips }, requestOf) {
  const counts = [];
  for (let n = 0; n < REQUESTS; n++)
    counts.push(...(await rise([trips], () => load.send(requestOf(n)))));
  return counts;
}

export const postgresTrips = ({ rounds }) =>
  inLab(async (lab) => {
    installPeers();
    const postgres = await lab.postgres();
    /** Each process that is counted has a proxy to itself. */
    async function counted(configOf) {
      const { url, trips } = await lab.relay(postgres.url);
      const site = await lab.start(configOf({ postgres: url }));
      const tripsFor = async (requestOf) =>
        (await rise([trips], () => site.load.run(REQUESTS, requestOf)))[0] / REQUESTS;
      return { ...site, trips, tripsFor };
    }
    const options = postgres.options({ ...PATIENT, deadline: '1m', governor: false });
    const [triggers] = await lab.pair(options);
    const web = await counted((via) => ({
      contender: 'forefetch',
      options: { ...options, ...via },
    }));
    const keyv = await counted((via) => peer('Keyv', via));
    const checks = [await fill(web), await fill(keyv)];

    let serial = 0;
    const requests = {
      'cache()': () => each('/cached', { status: '; hit' }),
      async 'target()'() {
        const from = (serial += REQUESTS);
        await triggers.load.run(REQUESTS, fresh('/start', from));
        await triggers.ask('idle');
        const { dropped, failed } = await triggers.ask('totals');
        expectEqual('jobs dropped or failed', Object.keys({ ...dropped, ...failed }).join(), '');
        return fresh('/items', from, { status: '; hit' });
      },
    };
    for (const [name, prepare] of Object.entries(requests)) {
      const [alone, means, crowded] = [[], [], []];
      for (let round = 0; round < rounds; round++) {
        const counts = await tripsOfEach(web, await prepare());
        alone.push(...counts);
        means.push(counts.reduce((a, b) => a + b) / REQUESTS);
        crowded.push(await web.tripsFor(await prepare()));
      }
      show(`${name}, the median hit`, alone, '', { atMost: 1 });
      show('  the mean, background calls included', means, '', { atMost: 1.05 });
      show(`  the mean, with ${CONNECTIONS} requests at a time`, crowded, '', { atMost: 1.05 });
    }
    // Keyv sends one SELECT for a hit, which proves the count.
    expectEqual('Keyv’s round trips for each hit', await keyv.tripsFor(each('/cached')), 1);
    for (const expectNoRuns of checks) await expectNoRuns();
  });

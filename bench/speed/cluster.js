// Every answer of a Cluster is delayed, so a request's wait shows how many it needed one after the other.
import { show } from './figures.js';
import { fresh } from './hits.js';
import { inLab } from './lab.js';

const DELAY_MS = 250;
const REQUESTS_A_ROUND = 3;

export const clusterTrips = ({ rounds }) =>
  inLab(async (lab) => {
    const { nodes, options } = await lab.cluster();
    const direct = options({ storeTimeout: '5s', deadline: '1m', ttl: '10m' });
    const natMap = {};
    for (const { url, port } of nodes) {
      const relay = await lab.relay(url, DELAY_MS);
      natMap[`127.0.0.1:${port}`] = { host: '127.0.0.1', port: relay.port };
    }
    const cluster = { addresses: Object.values(natMap), natMap };
    const [near] = await lab.pair(direct);
    const far = await lab.start({ contender: 'forefetch', options: { ...direct, cluster } });

    const count = rounds * REQUESTS_A_ROUND;
    await near.load.run(count, fresh('/cached', 0));
    await near.load.run(count, fresh('/start', 0));
    await near.ask('idle');
    await far.load.run(20, fresh('/items', count));

    async function trips(label, requestOf, goal) {
      const waits = await far.load.run(count, requestOf, 1);
      const delays = waits.map((wait) => Math.round(wait / DELAY_MS));
      show(label, delays, '', goal);
    }
    const hit = { status: '; hit' };
    await trips('cache(), an entry’s first hit', fresh('/cached', 0, hit), { atMost: 1 });
    await trips('cache(), a later hit', fresh('/cached', 0, hit), { atMost: 1 });
    await trips('target(), a hit', fresh('/items', 0, hit), { atMost: 1 });
    await trips('target(), a miss', fresh('/items', 0, { status: 'fwd=miss' }));
  });

import pg from 'pg';
import { send } from '../../test/support/http.js';
import { interleave, paired, ratios, show } from './figures.js';
import { inLab } from './lab.js';

const SCHEMA = `CREATE TABLE items (id int PRIMARY KEY, name text, price int);
  INSERT INTO items SELECT n, 'item ' || n, n FROM generate_series(1, 100) n`;
const WARM_UP_ROUNDS = 4;

/** Gives a function that measures one kind of statement in an app for each of `tracks`. */
async function startApps(lab, tracks, rounds) {
  const { url: database } = await lab.postgres({ fsync: 'off' });
  const client = new pg.Client(database);
  await client.connect();
  await client.query(SCHEMA).finally(() => client.end());
  const ports = {};
  for (const [name, track] of Object.entries(tracks))
    ports[name] = (await lab.start({ contender: 'track', database, track })).port;
  return async (kind, figure) => {
    const measures = Object.entries(ports).map(([name, port]) => [
      name,
      async () => (await send(port, 'POST', `/${kind}`)).json[figure],
    ]);
    await interleave(WARM_UP_ROUNDS, Object.fromEntries(measures));
    return interleave(3 * rounds, Object.fromEntries(measures));
  };
}

export const trackCpu = ({ rounds }) =>
  inLab(async (lab) => {
    const measure = await startApps(lab, { without: undefined, tracked: {} }, rounds);
    for (const kind of ['read', 'write']) {
      const { without, tracked } = await measure(kind, 'cpu');
      const added = paired(tracked, without, (a, b) => a - b);
      show(`a ${kind} by its key, without forefetch`, without, 'µs');
      show('  added by track', added, 'µs', { atMost: 15 });
    }
  });

export const reusedRow = ({ rounds }) =>
  inLab(async (lab) => {
    const measure = await startApps(lab, { without: undefined, reused: { reuse: true } }, rounds);
    const { without, reused } = await measure('read', 'wait');
    show('a row by its key, from the database', without, 'µs');
    show('the same, reused', reused, 'µs');
    show('  against the database', ratios(reused, without), '×', { atMost: 1 });
  });

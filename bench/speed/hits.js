// What the measurements of hits share: their requests, a full cache, and their turns.
import { setTimeout as sleep } from 'node:timers/promises';
import { interleave } from './figures.js';
import { expectEqual, inLab } from './lab.js';

/** A round is several short turns for each contender, so that all meet the same noise. */
const TURNS = 4;
export const REQUESTS = 500;
const USERS = 200;

/** Goes round the users, each with a URL of their own. */
export function each(route, more) {
  let n = 0;
  return () => ({ path: `${route}/${++n % USERS}`, user: n % USERS, ...more });
}

export const fresh = (route, from, more) => (n) => ({
  path: `${route}/${from + n}`,
  user: (from + n) % USERS,
  ...more,
});

/** Fills the cache. Gives a check that the handler has not run since. */
export async function fill({ load, ask }) {
  await load.run(USERS, each('/cached'));
  await sleep(300);
  const { runs } = await ask('counts');
  return async () => expectEqual('handler runs', (await ask('counts')).runs, runs);
}

/**
 * `prepare` gives a measure for each contender, and a measure gives a turn's figures by name. The
 * result has each round's mean, as `figures[contender][figure][round]`.
 *
 * Two processes that run the same code can differ by a few percent, so each is started anew several times.
 */
export async function measureInTurns({ starts, rounds, warmUp }, prepare) {
  const figures = {};
  for (let start = 0; start < starts; start++) {
    await inLab(async (lab) => {
      const measures = await prepare(lab);
      await interleave(warmUp, measures);
      for (let round = 0; round < rounds; round++) {
        for (const [name, turns] of Object.entries(await interleave(TURNS, measures))) {
          for (const figure of Object.keys(turns[0])) {
            const sum = turns.reduce((total, turn) => total + turn[figure], 0);
            ((figures[name] ??= {})[figure] ??= []).push(sum / TURNS);
          }
        }
      }
    });
  }
  return figures;
}

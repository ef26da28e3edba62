// A hit of `values.remember`, beside bentocache's `getOrSet` and cache-manager's `wrap`.
import { interleave, ratios, show } from './figures.js';
import { inLab } from './lab.js';

const TURN_MS = 40;
const WARM_UP = 12;

const CASES = {
  small: { size: 'small', tags: [] },
  'small, with a tag': { size: 'small', tags: ['rates'] },
  '10 kB': { size: 'large', tags: [] },
};

const IN_MEMORY = {
  forefetch: { cache: 'forefetch' },
  bentocache: { cache: 'bentocache', memory: {} },
  'bentocache, serialize: false': { cache: 'bentocache', memory: { serialize: false } },
  'cache-manager': { cache: 'cache-manager', memory: true },
};

const ON_REDIS = {
  forefetch: { cache: 'forefetch' },
  bentocache: { cache: 'bentocache' },
  'bentocache, memory in front': { cache: 'bentocache', memory: {} },
  'cache-manager': { cache: 'cache-manager' },
  'cache-manager, memory in front': { cache: 'cache-manager', memory: true },
};

function start(lab, contenders, optionsOf) {
  return Promise.all(
    Object.entries(contenders).map(async ([name, config]) => {
      const { ask } = await lab.start({ contender: 'values', options: optionsOf(), ...config });
      return { name, ask, hasTags: config.cache !== 'cache-manager' };
    }),
  );
}

async function compare(caches, rounds, { title, figure, callers, warmUp = WARM_UP }) {
  for (const [label, shape] of Object.entries(CASES)) {
    const question = { ...shape, callers, ms: TURN_MS };
    const measures = Object.fromEntries(
      caches
        .filter(({ hasTags }) => hasTags || shape.tags.length === 0)
        .map(({ name, ask }) => [name, async () => (await ask('hits', question))[figure]]),
    );
    await interleave(warmUp, measures);
    const { forefetch, ...peers } = await interleave(2 * rounds, measures);
    console.log(` ${title}: ${label}`);
    show('forefetch', forefetch, 'µs');
    for (const [name, values] of Object.entries(peers)) {
      show(name, values, 'µs');
      show('  speed of forefetch against it', ratios(values, forefetch), '×');
    }
  }
}

export async function valueHits({ rounds }) {
  await inLab(async (lab) => {
    const caches = await start(lab, IN_MEMORY, () => ({}));
    await compare(caches, rounds, { title: 'CPU in memory', figure: 'cpu', callers: 1 });
  });
  await inLab(async (lab) => {
    const caches = await start(lab, ON_REDIS, (await lab.redis()).options);
    await compare(caches, rounds, {
      title: 'CPU on Redis, 32 callers',
      figure: 'cpu',
      callers: 32,
    });
    const alone = { title: 'Wait on Redis, one caller', figure: 'wait', callers: 1, warmUp: 1 };
    await compare(caches, rounds, alone);
  });
}

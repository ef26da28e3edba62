import { expect, test } from 'vitest';
import { MUTANTS } from './mutants.js';
import { search, startStage } from './search.js';

// For a new and longer search: TRACK_SEED=$RANDOM TRACK_SCHEMAS=200 npm test -- test/track/property
const seed = Number(process.env.TRACK_SEED ?? 2200);
const schemas = Number(process.env.TRACK_SCHEMAS ?? 3);

test.each([
  { name: 'one engine', backend: 'embedded', seed },
  { name: 'two engines on Redis', backend: 'redis', engines: 2, seed: seed + schemas },
])(
  'no answer is stale under random statements, with $name',
  { timeout: 60_000 + 30_000 * schemas },
  async ({ seed, ...setup }) => {
    const { stale, answers, hits, changed } = await search(await startStage(setup), {
      seed,
      schemas,
    });
    if (process.env.TRACK_SEED) console.log({ answers, hits, changed });
    expect(stale, JSON.stringify(stale, undefined, 1)).toBeUndefined();
    expect(hits).toBeGreaterThan(answers / 5);
    expect(changed).toBeGreaterThan(answers / 50);
  },
);

test.each(MUTANTS)(
  'the search finds a stale answer if $rule',
  { timeout: 180_000 },
  async ({ apply, seed }) => {
    apply();
    const { stale } = await search(await startStage({ backend: 'embedded' }), {
      seed,
      schemas: 40,
    });
    expect(stale).toBeDefined();
  },
);

import { expect, test } from 'vitest';
import { Checks } from '../../../src/track/reuse/checks.js';
import { mutate } from '../../guarantees/model/mutants.js';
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

const REUSING = { backend: 'embedded', isCached: false, track: { reuse: true } };

test.each([
  { name: 'one engine', seed: seed + 2 * schemas },
  {
    name: 'two engines on Redis',
    backend: 'redis',
    engines: 2,
    delay: 10,
    seed: seed + 3 * schemas,
  },
  { name: 'entries made from them', isCached: true, seed: seed + 4 * schemas },
])(
  'no reused result is stale under random statements, with $name',
  { timeout: 60_000 + 30_000 * schemas },
  async ({ seed, ...setup }) => {
    const stage = await startStage({ ...REUSING, ...setup });
    const { stale, answers, changed } = await search(stage, {
      seed,
      schemas: Math.ceil(schemas / 3),
    });
    const { reused } = (await stage.sites[0].prefetch.stats()).reuse;
    if (process.env.TRACK_SEED) console.log({ answers, changed, reused });
    expect(stale, JSON.stringify(stale, undefined, 1)).toBeUndefined();
    expect(reused).toBeGreaterThan(answers / 10);
    expect(changed).toBeGreaterThan(0);
  },
);

test(
  'the search finds a stale result if its tags are not checked',
  { timeout: 180_000 },
  async () => {
    mutate(Checks.prototype, 'check', async () => 'holds');
    const { stale } = await search(await startStage(REUSING), { seed: 1, schemas: 40 });
    expect(stale).toBeDefined();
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

// Generated apps get the same requests with and without forefetch, and must answer alike.
// DIFFERENTIAL_SEEDS=1-500 runs those seeds on every setup, and DIFFERENTIAL_SEEDS=7 runs one.
import { describe, expect, inject, test } from 'vitest';
import { loadReleased } from '../../support/released.js';
import { ALL_SETUPS, SETUPS } from '../../support/site.js';
import { compare, explain } from './compare.js';
import { basicPlanOf, planOf } from './plan.js';

/** A test's apps stay up until it ends, so a long run is cut into tests of this many. */
const BATCH = 6;
const MIN_HIT_SHARE = 0.12;

/** What every batch must have come to: a 200 for that kind of request, or a hit. */
const MET = [
  'chained hit',
  'search hit',
  'shelf hit',
  'price',
  'outer hit',
  'exempt',
  'traced hit',
  'ndjson',
  'events',
  'flushed',
];

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);

/** By default each setup gets seeds of its own, so that the short run sees more apps. */
function batchesFor(index) {
  const before = ({ quick: 1, nest11: 3, matrix: 5 }[inject('suite')] + index) * BATCH;
  const given = process.env.DIFFERENTIAL_SEEDS ?? `${before + 1}-${before + BATCH}`;
  const [, first, last = first] = /^(\d+)(?:-(\d+))?$/.exec(given) ?? [];
  const seeds = range(Number(first), Number(last));
  if (seeds.length === 0) throw new Error('DIFFERENTIAL_SEEDS must be like 7 or 1-500.');
  return range(0, Math.ceil(seeds.length / BATCH) - 1).map((at) => ({
    seeds: seeds.slice(at * BATCH, (at + 1) * BATCH),
  }));
}

async function run(setup, plans) {
  const results = [];
  for (const plan of plans) results.push({ plan, ...(await compare(setup, plan)) });
  return results;
}

describe.each(ALL_SETUPS.map((row, index) => ({ ...row, index })))(
  '$name',
  ({ index, ...setup }) => {
    test.each(batchesFor(index))(
      'seeds $seeds answer as without the engine',
      { timeout: 180_000 },
      async ({ seeds }) => {
        const results = await run(setup, seeds.map(planOf));
        const reports = results
          .filter(({ differences }) => differences.length > 0)
          .map(({ plan, differences }) => explain(plan, differences[0]));
        expect(reports.length, reports.join('\n\n')).toBe(0);

        // One app alone may have nothing that can be stored.
        const share = seeds.length === BATCH ? MIN_HIT_SHARE : 0;
        const total = (name) => results.reduce((sum, result) => sum + result[name], 0);
        expect(total('hits')).toBeGreaterThanOrEqual(share * total('lookups'));
        expect(total('lookups')).toBeGreaterThan(10 * seeds.length);
        const wanted = setup.framework === 'nest' ? [...MET, 'intercepted hit'] : MET;
        const met = new Set(results.flatMap((result) => [...result.met]));
        if (seeds.length === BATCH) expect(wanted.filter((kind) => !met.has(kind))).toEqual([]);
      },
    );
  },
);

test('the same generator finds the faults of the first release', async () => {
  const { createPrefetch: create } = await loadReleased();
  // Apps without the `company` middleware, whose lost header would spoil responses of every kind.
  const results = await run({ ...SETUPS[0], create }, [71, 111, 115, 170].map(basicPlanOf));
  expect(JSON.stringify(results.map(({ plan }) => plan.app))).not.toContain('"company"');
  const kinds = results.flatMap(({ differences }) => differences.map(({ about }) => about));
  expect([...new Set(kinds)]).toEqual(
    expect.arrayContaining([
      ...['routing', 'guardedWrite', 'headerByName', 'rawHeaders', 'accepts', 'redirectBack'],
      ...['query', 'accepted', 'lateStatus'],
    ]),
  );
});

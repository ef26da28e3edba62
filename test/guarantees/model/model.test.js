import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BACKENDS } from '../../support/site.js';
import { startStage } from './app.js';
import { commands } from './commands.js';
import { violations } from './guarantees.js';
import { MUTANTS } from './mutants.js';
import { STYLES, World } from './world.js';

// For a new and longer search: MODEL_SEED=$RANDOM MODEL_RUNS=2000 npm test -- test/guarantees/model
const search = {
  seed: Number(process.env.MODEL_SEED ?? 704891202),
  numRuns: Number(process.env.MODEL_RUNS ?? 30),
};
/** Shrinking a run that is stuck would outlast the test, and go on beside the next. */
const bounded = {
  interruptAfterTimeLimit: 40_000 + 500 * search.numRuns,
  markInterruptAsFailure: true,
};
const REPEAT = `To repeat this search, set MODEL_SEED=${search.seed}`;

/** What a search must have come to. One that has not goes on, for at most `ROUNDS` times its runs. */
const WANTED = [
  ...['hit', 'joined', 'miss', 401, 'chained hit'],
  ...['stored prefetch', 'dropped overtaken', 'dropped invalidated', 'uncacheable status'],
  ...['skipped already-running', 'skipped already-stored'],
];
const ROUNDS = 10;

/** Plays any commands on `backend`, and gives their history to `judge`. */
async function property(backend, style, judge) {
  const stage = await startStage(backend);
  return fc.asyncProperty(commands, async (list) =>
    judge(await new World(stage, style).play(list)),
  );
}

describe.each(BACKENDS)('%s', { timeout: 60_000 + 500 * search.numRuns }, (backend) => {
  test.each(Object.keys(STYLES))(
    'guarantees 1 to 3 hold in random interleavings: %s',
    async (style) => {
      const met = new Set();
      const holds = await property(backend, style, (history) => {
        for (const { outcome, status } of history.reads) met.add(outcome ?? status);
        for (const ending of history.endings) met.add(ending);
        for (const { outcome, body } of history.reads)
          if (history.runs[body?.run]?.actor.chained) met.add(`chained ${outcome}`);
        expect(violations(history), REPEAT).toEqual([]);
      });
      const unmet = () => WANTED.filter((kind) => !met.has(kind));
      for (let round = 0; round < ROUNDS && unmet().length > 0; round++) {
        await fc.assert(holds, { ...search, ...bounded, seed: search.seed + round });
      }
      expect(unmet(), REPEAT).toEqual([]);
    },
  );

  test.each(MUTANTS)(
    'without $without, the model finds $finds',
    async ({ apply, finds, style = 'plain' }) => {
      apply();
      let found = [];
      const holds = await property(backend, style, (history) => {
        found = violations(history);
        return !found.includes(finds);
      });
      // This tests the model, not the engine, and an unlucky seed would fail it.
      const { failed, errorInstance } = await fc.check(holds, {
        seed: 1,
        numRuns: 200,
        endOnFailure: true,
      });
      expect(failed).toBe(true);
      expect(found, errorInstance?.message).toContain(finds);
    },
  );
});

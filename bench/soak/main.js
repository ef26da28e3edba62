import { Command, InvalidArgumentError } from 'commander';
import { toMilliseconds } from '../../dist/config/units.js';
import { releasedFolder } from '../../test/support/released.js';
import { VIOLATIONS } from './ledger.js';
import { MUTANTS } from './mutants.js';
import { failuresOf, printRun, printSummary, printTable } from './report.js';
import { soak } from './run.js';
import { apportion, RUNS } from './runs.js';

const MUTANT_RUN = {
  backend: 'redis',
  framework: 'express',
  processes: ['web-1', 'worker-1'],
  requests: 20_000,
  visits: 32,
};

function time(text) {
  if (toMilliseconds(text) > 0) return toMilliseconds(text);
  throw new InvalidArgumentError('Expected a duration such as 90s or 5m.');
}

function whole(text) {
  if (/^[1-9]\d{0,14}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number above 0.');
}

function someRuns(text) {
  const words = text.split(',');
  const names = (run, word) => [run.name, run.backend, run.framework].includes(word);
  if (words.every((word) => RUNS.some((run) => names(run, word)))) {
    return RUNS.filter((run) => words.some((word) => names(run, word)));
  }
  const known = RUNS.map(({ name }) => name).join(', ');
  throw new InvalidArgumentError(`Expected back ends, frameworks or these runs: ${known}.`);
}

const flags = new Command('npm run soak --')
  .description('Mixed traffic on every back end and framework, with faults injected.')
  .option('--requests <n>', 'how many, over all the runs', whole, 1_000_000)
  .option('--only <runs>', 'runs, back ends or frameworks, with commas between', someRuns)
  .option('--duration <time>', 'the longest that one run sends traffic (default: 20m)', time)
  .option('--seed <n>', 'decides the faults and what each user does', whole, 1)
  .option('--events', "print the engine's events for every run")
  .option('--mutants', 'show that each violation is seen when its guard is taken out')
  .parse()
  .opts();
const { only = RUNS, duration = 1_200_000, seed } = flags;

async function soakAll() {
  if (only.some(({ released }) => released)) await releasedFolder();
  const results = [];
  for (const run of apportion(only, flags.requests)) {
    // A run that cannot go on must not cost the others their report.
    try {
      results.push(await soak({ ...run, duration, seed }));
      printRun(results.at(-1), flags.events);
    } catch (error) {
      console.log(`FAIL ${run.name}: ${error.stack}`);
    }
  }
  if (results.length > 0) printSummary(results);
  return results.filter((result) => failuresOf(result).length === 0).length === only.length;
}

async function soakMutants() {
  const rows = [];
  let unseen = 0;
  for (const [mutant, { guard, violation, faults = [] }] of Object.entries(MUTANTS)) {
    const { counts } = await soak({ ...MUTANT_RUN, mutant, violation, faults, duration, seed });
    if (!counts[violation]) unseen += 1;
    const seen = counts[violation] ? `after ${counts.requests} requests` : 'NEVER';
    console.log(`${counts[violation] ? 'ok  ' : 'FAIL'} without ${guard}: seen ${seen}`);
    rows.push([guard, VIOLATIONS[violation], seen]);
  }
  printTable(['Guard taken out', 'Violation', 'Seen'], rows);
  return unseen === 0;
}

// Exiting, unlike dying of the signal, runs the handlers that end the child processes.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(130));

const passed = await (flags.mutants ? soakMutants() : soakAll());
console.log(passed ? '\nPassed.' : '\nFAILED.');
process.exit(passed ? 0 : 1);

import { cpus, loadavg } from 'node:os';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { attachAlone, embeddedHits, overheads, redisHits } from './cpu.js';
import { shortfalls } from './figures.js';
import { shopJourney } from './journey.js';
import { learnedPage, ruledPage } from './page.js';
import { manyEntries, manyRules } from './scale.js';
import { postgresHits, postgresTrips, sqliteHits } from './sql.js';
import { valueHits } from './values.js';
import { backendWaits, firstRequests, pipeline, writes } from './waits.js';
import { memory, throughput, workerCpu } from './workers.js';

const PARTS = {
  waits: ['The wait for a first request, with a 200 ms handler', firstRequests],
  'backend-waits': ['That wait, on each back end', backendWaits],
  page: ['A page four requests deep, with rules', ruledPage],
  'page-in-turn': ['That page, learned from 50 visitors in turn', learnedPage('in turn')],
  'page-at-once': ['That page, learned from 50 visitors at once', learnedPage('at once')],
  'page-direct': ['That page, learned from 50 who arrive directly', learnedPage('direct')],
  pipeline: ['From trigger to entry', pipeline],
  hits: ['CPU for each hit, embedded', embeddedHits],
  'redis-hits': ['CPU for each hit, on Redis', redisHits],
  'postgres-hits': ['Hits of cache() on PostgreSQL', postgresHits],
  'sqlite-hits': ['Hits of cache() on SQLite', sqliteHits],
  'postgres-trips': ['Round trips to PostgreSQL for each hit', postgresTrips],
  values: ['A hit of a cached value', valueHits],
  attach: ['CPU for a GET that is neither trigger nor target, with 1,000 rules', attachAlone],
  overheads: ['CPU for a trigger and for a miss, on Redis', overheads],
  writes: ['Latency of a write', writes],
  worker: ['CPU for each prefetch', workerCpu],
  throughput: ['Prefetches a second', throughput],
  memory: ['Redis memory for each entry', memory],
  entries: ['Many entries, on Redis', manyEntries],
  rules: ['Many rules', manyRules],
  journey: ['The shop’s journey', shopJourney],
};

function count(text) {
  if (/^[1-9]\d?$/.test(text)) return Number(text);
  throw new InvalidArgumentError('Expected a whole number from 1 to 99.');
}

const program = new Command('npm run bench --')
  .description('Measures forefetch beside its peers. A wrong response ends the run with an error.')
  .addArgument(new Argument('[parts...]', 'default: all').choices(Object.keys(PARTS)))
  .option('--rounds <n>', 'rounds for each start of the contenders', count, 5)
  .option('--starts <n>', 'how often the contenders for CPU time are started anew', count, 3)
  .parse();

console.log(
  `Node ${process.version}, ${cpus().length} × ${cpus()[0].model}. Medians, then quartiles.`,
);
for (const name of program.args.length > 0 ? program.args : Object.keys(PARTS)) {
  const [title, measure] = PARTS[name];
  console.log(`\n${title} (load average ${loadavg()[0].toFixed(1)})`);
  await measure(program.opts());
}
console.log(
  shortfalls.length > 0 ? `\nShort of the goal: ${shortfalls.length}.` : '\nEvery goal is met.',
);

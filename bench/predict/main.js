// npm run bench:predict -- <trace>...   Coverage against cost, beside a Markov chain.
// npm run bench:predict -- --scale      Speed and memory over 1,000,000 distinct URLs.
import { basename, resolve } from 'node:path';
import { canonicalUrl } from '../../dist/http/url.js';
import { Predictor } from '../../dist/learning/index.js';
import { coverageAt, markov } from './markov.js';
import { scale } from './scale.js';
import { readTrace, replay } from './trace.js';

const THRESHOLDS = [0.5, 0.4, 0.3, 0.2, undefined, 0.1];
const CURVE = Array.from({ length: 20 }, (_, step) => (20 - step) / 20).concat(0.02);
const LEAST_COVERAGE = 0.1;

const percent = (share) => (share === undefined ? '-' : `${(100 * share).toFixed(1)}%`);
const point = ({ coverage, cost }) => `${percent(coverage)} at ${cost.toFixed(2)}`;
const print = (...cells) =>
  console.log(
    cells
      .map((cell) => cell.padEnd(18))
      .join('')
      .trimEnd(),
  );

/** Prints one trace's table. False if the defaults fall short. */
function report(file) {
  const requests = readTrace(file);
  const curve = CURVE.map((threshold) => replay(requests, markov(threshold)));
  console.log(`\n${basename(file)}: ${requests.length} requests; coverage at cost`);
  print('threshold', 'Markov', 'forefetch', 'Markov, same cost', 'ratio');
  let passed = false;
  for (const threshold of THRESHOLDS) {
    const predictor = new Predictor({ threshold });
    const predict = ({ visit, url, at }) =>
      predictor.observe(visit, { url, at }).map((one) => one.url);
    const ours = replay(requests, predict, canonicalUrl);
    const equal = coverageAt(curve, ours.cost);
    print(
      `${predictor.threshold.toFixed(2)}${threshold ? '' : ' (default)'}`,
      point(replay(requests, markov(predictor.threshold))),
      point(ours),
      percent(equal),
      equal ? (ours.coverage / equal).toFixed(2) : '-',
    );
    const least = Math.max(LEAST_COVERAGE, equal ?? curve.at(-1).coverage);
    if (!threshold) passed = ours.coverage >= least;
  }
  if (!passed) console.log('The defaults are under 10% coverage, or under the baseline.');
  return passed;
}

try {
  const given = process.argv.slice(2);
  if (given.length === 0) throw new Error('Usage: npm run bench:predict -- <trace>... | --scale');
  const run = (name) =>
    name === '--scale' ? scale() : report(resolve(process.env.INIT_CWD ?? '', name));
  if (!given.map(run).every(Boolean)) process.exitCode = 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}

// npm run bench:predict -- <trace>...    Coverage against cost, beside a Markov chain.
// npm run bench:predict -- --synthetic   The same on seeded traces of APIs and a shop.
// npm run bench:predict -- --scale       Speed and memory over 1,000,000 distinct URLs.
// --ttl 10s sets the ttl of both sides, and --sweep adds other thresholds to the default.
import { basename, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { readSettings } from '../../dist/config/settings.js';
import { baselineOf, compare } from './compare.js';
import { scale } from './scale.js';
import { KINDS, synthetic } from './synthetic.js';
import { readTrace } from './trace.js';

const USAGE =
  'Usage: npm run bench:predict -- [--ttl 60s] [--sweep] <trace>... | --synthetic | --scale';
const THRESHOLDS = [0.5, 0.3, 0.2, 0.15, undefined, 0.05];
const FLAG = { type: 'boolean' };
const OPTIONS = { ttl: { type: 'string' }, sweep: FLAG, synthetic: FLAG, scale: FLAG };

const percent = (share) => `${(100 * share).toFixed(1)}%`;
const times = ({ ratio }) => (Number.isFinite(ratio) ? ratio.toFixed(2) : '-');
const print = (...cells) =>
  console.log(
    cells
      .map((cell) => cell.padEnd(19))
      .join('')
      .trimEnd(),
  );

/** Prints one trace's table. False if the defaults are under the baseline. */
function report(name, requests, ttl, thresholds) {
  const curve = baselineOf(requests, ttl);
  console.log(`\n${name}: ${requests.length} requests, ttl ${ttl / 1000} s`);
  print('threshold', 'coverage at cost', 'Markov, same cost', 'ratio', 'in each half');
  let passed = false;
  for (const threshold of thresholds) {
    const ours = compare(requests, { threshold, ttl }, curve);
    print(
      `${ours.threshold.toFixed(2)}${threshold ? '' : ' (default)'}`,
      `${percent(ours.coverage)} at ${ours.cost.toFixed(2)}`,
      percent(ours.baseline),
      times(ours),
      ours.halves.map(times).join(', '),
    );
    if (!threshold) passed = ours.coverage >= ours.baseline;
  }
  if (!passed) console.log('The defaults are under the baseline.');
  return passed;
}

try {
  const { values, positionals } = parseArgs({ options: OPTIONS, allowPositionals: true });
  if (positionals.length === 0 && !values.synthetic && !values.scale) throw new Error(USAGE);
  // The engine's own default, and its own reading of a duration.
  const { ttl } = readSettings({ ttl: values.ttl });
  const thresholds = values.sweep ? THRESHOLDS : [undefined];
  const passed = positionals.map((name) => {
    const file = resolve(process.env.INIT_CWD ?? '', name);
    return report(basename(file), readTrace(file), ttl, thresholds);
  });
  // These do not decide the exit code: the baseline wins on polls, which the engine leaves alone.
  for (const kind of values.synthetic ? Object.keys(KINDS) : []) {
    report(kind, synthetic(kind), ttl, thresholds);
  }
  if (values.scale) passed.push(scale(ttl));
  if (!passed.every(Boolean)) process.exitCode = 1;
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}

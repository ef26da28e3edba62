import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus, loadavg } from 'node:os';
import { Argument, Command, InvalidArgumentError } from 'commander';
import { node24 } from './node24.js';
import { PARTS } from './parts.js';

const upTo = (most) => (text) => {
  if (/^[1-9]\d*$/.test(text) && Number(text) <= most) return Number(text);
  throw new InvalidArgumentError(`Expected a whole number from 1 to ${most}.`);
};

const program = new Command('npm run bench --')
  .description('Measures forefetch beside its peers. A wrong response fails its part.')
  .addArgument(new Argument('[parts...]', 'default: all').choices(Object.keys(PARTS)))
  .option('--rounds <n>', 'rounds for each start of the contenders', upTo(99), 5)
  .option('--starts <n>', 'how often the contenders for CPU time are started anew', upTo(99), 3)
  .option('--warm-up <n>', 'turns of 500 requests before CPU time is measured', upTo(99), 20)
  .option('--seconds <n>', 'how long the traffic of load, ramp and forum lasts', upTo(3600))
  .option('--rate <n>', 'roughly the requests a second to each contender of forum', upTo(200))
  .option('--seed <n>', 'chooses the visits of load and forum', upTo(1_000_000), 1)
  .option('--only <pattern>', 'the contenders of load, checkout, ramp and forum whose names match')
  .option('--limit <seconds>', 'a part that takes longer is ended, and fails', upTo(86_400), 600)
  .option('--node24', 'measure on Node 24, which is fetched into .cache')
  .parse();

const { limit, node24: onNode24, ...effort } = program.opts();
const execPath = onNode24 ? node24() : process.execPath;
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

/** Gives the number of goals that the part missed. Whatever it started ends with it. */
async function run(name) {
  const args = [name, JSON.stringify(effort)];
  // Detached, it leads a process group, which holds its contenders and servers too.
  const part = fork(new URL('part.js', import.meta.url), args, { execPath, detached: true });
  function end() {
    try {
      process.kill(-part.pid, 'SIGKILL');
    } catch (error) {
      if (error.code !== 'ESRCH') throw error;
    }
  }
  let missed;
  part.on('message', (count) => (missed = count));
  process.on('exit', end);
  try {
    const [code, signal] = await once(part, 'close', { signal: AbortSignal.timeout(1000 * limit) });
    if (missed === undefined) throw new Error(`it ended early (${signal ?? code})`);
    return missed;
  } catch (error) {
    throw error.name === 'AbortError' ? new Error(`it ran past --limit ${limit}`) : error;
  } finally {
    process.off('exit', end);
    end();
  }
}

const version = execFileSync(execPath, ['--version'], { encoding: 'utf8' }).trim();
console.log(`Node ${version}, ${cpus().length} × ${cpus()[0].model}. Medians, then quartiles.`);
const failed = [];
let short = 0;
for (const name of program.args.length > 0 ? program.args : Object.keys(PARTS)) {
  console.log(`\n${PARTS[name][0]} (load average ${loadavg()[0].toFixed(1)})`);
  const started = performance.now();
  try {
    short += await run(name);
    console.log(`  (${name} took ${((performance.now() - started) / 1000).toFixed(0)} s)`);
  } catch (error) {
    failed.push(name);
    console.log(`  FAILED: ${error.message}.`);
  }
}
if (short > 0) console.log(`\nShort of the goal: ${short}.`);
if (failed.length > 0) console.log(`\nFailed: ${failed.join(', ')}.`);
else if (short === 0) console.log('\nEvery goal is met.');
process.exitCode = failed.length > 0 ? 1 : 0;

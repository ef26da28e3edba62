import type { Command } from 'commander';
import { addConnectOptions, connect, type ConnectOptions } from '../connect.js';
import { chooseFormat, report, wordsFor } from '../output.js';
import { describeStats } from '../stats-summary.js';

interface Options extends ConnectOptions {
  check?: boolean;
}

const PURPOSE = { verb: 'read figures from', failure: 'No figures were read', method: 'stats' };

export function addStats(program: Command): void {
  const command = program
    .command('stats')
    .description('show what is wrong, and the figures of all processes')
    .option('--check', 'exit with 1 if a problem is an error, such as no worker running');
  addConnectOptions(command).action(show);
}

async function show(options: Options): Promise<void> {
  chooseFormat(options);
  const prefetch = await connect(options, PURPOSE);
  const stats = await prefetch.stats();
  // The app that this command has loaded is not one of those that serve.
  if (options.app !== undefined) {
    stats.processes -= 1;
    await prefetch.close({ drain: 0 });
  }

  // These would be shown as zeros, which they are not.
  const blind = stats.problems.find(
    ({ code }) => code === 'unreachable' || (code === 'secrets-differ' && stats.processes === 0),
  );
  if (blind) throw new Error(`${PURPOSE.failure}. ${blind.message} ${blind.cure}`);

  const say = wordsFor(options.app);
  stats.problems = stats.problems.map((problem) => ({
    ...problem,
    message: say(problem.message),
    cure: say(problem.cure),
  }));
  const ok = !options.check || stats.problems.every(({ level }) => level !== 'error');
  report({ ok, ...stats }, describeStats(stats));
  if (!ok) process.exitCode = 1;
}

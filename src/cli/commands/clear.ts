import { Option, type Command } from 'commander';
import { repeated } from '../arguments.js';
import { addConnectOptions, connect, timeoutAdvice, type ConnectOptions } from '../connect.js';
import { chooseFormat, report } from '../output.js';
import { finishesWithin } from '../../config/timing.js';

interface Options extends ConnectOptions {
  all?: boolean;
  tag?: string[];
  route?: string[];
  url?: string[];
  user?: string[];
}

const KINDS = ['tag', 'route', 'url', 'user'] as const;

export function addClear(program: Command): void {
  const command = program
    .command('clear')
    .description('drop entries, for every process; options may be repeated and mixed')
    .addOption(new Option('--all', 'every entry').conflicts([...KINDS]))
    .option('--tag <tag>', 'entries with this tag', repeated)
    .option('--route <route>', 'entries of this route, by name or pattern', repeated)
    .option('--url <url>', 'entries of this URL, for all users; it may end in *', repeated)
    .option('--user <id>', 'entries of this user', repeated);
  addConnectOptions(command).action(clear);
}

async function clear(options: Options, command: Command): Promise<void> {
  const {
    all = false,
    tag: tags = [],
    route: routes = [],
    url: urls = [],
    user: users = [],
  } = options;
  const named = KINDS.flatMap((kind) => (options[kind] ?? []).map((name) => `${kind} ${name}`));
  if (!all && named.length === 0) {
    command.error('error: say what to clear, with --all, --tag, --route, --url or --user');
  }
  chooseFormat(options);
  const needsRules = routes.some((route) => !route.startsWith('/'));
  const purpose = { verb: 'clear', failure: 'Nothing was cleared', method: 'clear', needsRules };
  const prefetch = await connect(options, purpose);

  const clearing = all
    ? prefetch.clear()
    : prefetch.invalidate({ tags, routes, urls, user: users });
  if (!(await finishesWithin(options.timeout, clearing))) {
    throw new Error(
      `Entries may remain: the back end did not answer ${timeoutAdvice(options.timeout)}`,
    );
  }
  const line = `Cleared ${all ? 'every entry' : named.join(', ')}.`;
  report({ ok: true, all, tags, routes, urls, users }, [line]);
}

import { setTimeout as sleep } from 'node:timers/promises';
import { Option, type Command } from 'commander';
import { repeated } from '../arguments.js';
import { addConnectOptions, connect, timeoutAdvice, type ConnectOptions } from '../connect.js';
import { chooseFormat, printable, report } from '../output.js';
import { finishesWithin } from '../../config/timing.js';
import { internalsOf, type Internals } from '../../engine/internals.js';

interface Options extends ConnectOptions {
  all?: boolean;
  tag?: string[];
  route?: string[];
  url?: string[];
  user?: string[];
}

const KINDS = ['tag', 'route', 'url', 'user'] as const;
/** Longer than processes take to share their counts. */
const COUNTED_MS = 1500;

export function addClear(program: Command): void {
  const command = program
    .command('clear')
    .description('drop entries, for every process; options may be repeated and mixed')
    .addOption(new Option('--all', 'every entry').conflicts([...KINDS]))
    .option('--tag <tag>', 'entries with this tag', repeated)
    .option(
      '--route <route>',
      'entries of this route, by name or pattern, or of one path',
      repeated,
    )
    .option('--url <url>', 'entries of this URL, for all users; it may end in *', repeated)
    .option('--user <id>', 'entries of this user', repeated);
  addConnectOptions(command).action(clear);
}

/** Without the app only the statistics know its routes, and a new one takes a moment to get there. */
async function readRoutes({ readRoute }: Internals, routes: string[]) {
  const read = () =>
    Promise.all(routes.map(async (given) => ({ given, ...(await readRoute(given)) })));
  const first = await read();
  const mayBeNew = first.some(({ kind, given }) => kind === 'unknown' && given.startsWith('/'));
  return mayBeNew ? sleep(COUNTED_MS).then(read) : first;
}

async function clear(options: Options, command: Command): Promise<void> {
  const {
    all = false,
    tag: tags = [],
    route: typed = [],
    url: wholeUrls = [],
    user: users = [],
  } = options;
  if (!all && !KINDS.some((kind) => options[kind])) {
    command.error('error: say what to clear, with --all, --tag, --route, --url or --user');
  }
  chooseFormat(options);
  const needsRules = typed.some((route) => !route.startsWith('/'));
  const purpose = { verb: 'clear', failure: 'Nothing was cleared', method: 'clear', needsRules };
  const prefetch = await connect(options, purpose);

  const readings = await readRoutes(internalsOf(prefetch) as Internals, typed);
  const paths = readings.flatMap((read) => (read.kind === 'url' && read.selection.urls) || []);
  const urls = [...wholeUrls, ...paths];
  // An unknown pattern is cleared all the same: the statistics may have lost its route.
  const routes = readings.filter(({ kind }) => kind !== 'url').map(({ given }) => given);
  const clearing = all
    ? prefetch.clear()
    : prefetch.invalidate({ tags, routes, urls, user: users });
  if (!(await finishesWithin(options.timeout, clearing))) {
    throw new Error(
      `Entries may remain: the back end did not answer ${timeoutAdvice(options.timeout)}`,
    );
  }
  // This takes what was cleared out of the prefetches that count as waiting.
  await prefetch.stats();

  const named = KINDS.flatMap((kind) =>
    kind === 'route'
      ? readings.flatMap((read) => (read.kind === 'unknown' ? [] : read.text))
      : (options[kind] ?? []).map((name) => `${kind} ${name}`),
  );
  const line = printable(`Cleared ${all ? 'every entry' : named.join(', ')}.`);
  const unknown = readings.flatMap(({ kind, text }) =>
    kind === 'unknown' ? `error: ${text}` : [],
  );
  if (unknown.length > 0) {
    const others = named.length > 0 ? [line] : [];
    const unseen = options.app
      ? []
      : ['Without --app, only routes that have had requests are known.'];
    throw new Error([...unknown, ...unseen, ...others].map(printable).join('\n'));
  }
  report({ ok: true, all, tags, routes, urls, users }, [line]);
}

import { Option, type Command } from 'commander';
import { createPrefetch, type Prefetch } from '../../index.js';
import { APP_HELP, duration, repeated } from '../arguments.js';
import { loadApp } from '../load-app.js';
import { chooseFormat, report } from '../output.js';
import { finishesWithin } from '../within.js';

interface Options {
  all?: boolean;
  tag?: string[];
  route?: string[];
  app?: string;
  timeout: number;
  json?: boolean;
}

const NO_REDIS =
  'There is no Redis to clear: set PREFETCH_REDIS_URL and PREFETCH_SECRET, or give --app an app ' +
  'that uses Redis. An embedded store lives in its own process: call prefetch.clear() there.';

export function addClear(program: Command): void {
  const timeout = new Option('--timeout <duration>', 'how long to wait for Redis');
  program
    .command('clear')
    .description('drop entries from Redis, for every process')
    .addOption(new Option('--all', 'every entry').conflicts(['tag', 'route']))
    .option('--tag <tag>', 'entries with this tag; may be repeated', repeated)
    .option(
      '--route <route>',
      'entries of this route, by name or pattern; may be repeated',
      repeated,
    )
    .option('--app <module>', `${APP_HELP} (default: settings from PREFETCH_*)`)
    .addOption(timeout.argParser(duration).default(5000, '5s'))
    .option('--json', 'print the result as JSON')
    .action(clear);
}

async function clear(options: Options, command: Command): Promise<void> {
  const { all = false, tag: tags = [], route: routes = [] } = options;
  if (!all && tags.length + routes.length === 0) {
    command.error('error: say what to clear, with --all, --tag or --route');
  }
  chooseFormat(options);
  const prefetch = options.app === undefined ? fromEnvironment(routes) : await fromApp(options.app);

  const limit = `within ${options.timeout} ms. Check its address, or raise --timeout.`;
  if (!(await finishesWithin(options.timeout, prefetch.ready()))) {
    throw new Error(`Nothing was cleared: Redis could not be reached ${limit}`);
  }
  const clearing = all ? prefetch.clear() : prefetch.invalidate({ tags, routes });
  if (!(await finishesWithin(options.timeout, clearing))) {
    throw new Error(`Entries may remain: Redis did not answer ${limit}`);
  }

  const named = [...tags.map((tag) => `tag ${tag}`), ...routes.map((route) => `route ${route}`)];
  report({ ok: true, all, tags, routes }, [`Cleared ${all ? 'every entry' : named.join(', ')}.`]);
}

function fromEnvironment(routes: string[]): Prefetch {
  if (!process.env.PREFETCH_REDIS_URL) throw new Error(NO_REDIS);
  // Rules only give routes their names; a faulty rule file must not block any other clearing.
  const needsRules = routes.some((route) => !route.startsWith('/'));
  // Enabled whatever this shell says, because a disabled engine would clear nothing.
  return createPrefetch({ enabled: true, ...(needsRules ? {} : { rules: [] }) });
}

async function fromApp(path: string): Promise<Prefetch> {
  const { enabled, embedded, prefetch } = await loadApp(path);
  if (!enabled) {
    throw new Error(
      `Nothing was cleared: prefetching is disabled in ${path}. See PREFETCH_ENABLED.`,
    );
  }
  if (embedded) throw new Error(NO_REDIS);
  return prefetch;
}

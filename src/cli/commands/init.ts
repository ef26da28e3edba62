import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, relative, sep } from 'node:path';
import type { Command } from 'commander';
import { APP_HELP } from '../arguments.js';
import { chooseFormat, report } from '../output.js';
import { STARTING_RULES, workerEntry } from '../templates.js';

interface Options {
  app?: string;
  json?: boolean;
}

const USUAL_APPS = ['app', 'src/app', 'server', 'src/server', 'index', 'src/index'].flatMap(
  (name) => ['js', 'mjs', 'cjs', 'ts', 'mts', 'cts'].map((extension) => `${name}.${extension}`),
);

export function addInit(program: Command): void {
  program
    .command('init')
    .description('write a starting rule file and worker entry; never overwrites')
    .option('--app <module>', `${APP_HELP} (default: app.js, src/app.ts or the like)`)
    .option('--json', 'print the result as JSON')
    .action(init);
}

function init(options: Options): void {
  chooseFormat(options);
  const app = options.app ?? USUAL_APPS.find((path) => existsSync(path)) ?? 'app.js';
  const entry = `workers/prefetch.${/\.[cm]?ts$/.test(app) ? 'ts' : 'mjs'}`;
  const files = [
    create('rules/prefetch.yaml', STARTING_RULES),
    create(entry, workerEntry(entry, specifier(app))),
  ];
  report({ ok: true, app, files }, [
    ...files.map(({ path, created }) => (created ? `Wrote ${path}` : `Kept ${path}: it exists`)),
    ...(existsSync(app) ? [] : [`There is no ${app} yet: create it, or edit ${entry}.`]),
    `Next, put your own routes in the rules and run: npx forefetch check --app ${entry}`,
  ]);
}

/** How a module in workers/ imports the app. TypeScript names a module by its compiled file. */
function specifier(app: string): string {
  const path = relative('workers', app).split(sep).join('/');
  const escaped = path.replace(/[%#?]/g, encodeURIComponent).replace(/\.([cm]?)ts$/, '.$1js');
  return escaped.startsWith('../') ? escaped : `./${escaped}`;
}

function create(path: string, text: string): { path: string; created: boolean } {
  try {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text, { flag: 'wx' });
    return { path, created: true };
  } catch (error) {
    const { code, syscall, message } = error as NodeJS.ErrnoException;
    if (code === 'EEXIST' && syscall === 'open') return { path, created: false };
    throw new Error(`Could not write ${path}: ${message}`, { cause: error });
  }
}

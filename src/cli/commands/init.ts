import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, relative, sep } from 'node:path';
import type { Command } from 'commander';
import { frameworkAt, reword } from '../../adapters/wording.js';
import { APP_HELP } from '../arguments.js';
import { findApp } from '../find-app.js';
import { chooseFormat, report } from '../output.js';
import { STARTING_RULES, workerEntry } from '../templates.js';

interface Options {
  app?: string;
  json?: boolean;
}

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
  const framework = frameworkAt(options.app ?? '.');
  const app = options.app ?? findApp() ?? (framework === 'nest' ? 'src/main.ts' : 'app.js');
  const worker = `workers/prefetch.${/\.[cm]?ts$/.test(app) ? 'ts' : 'mjs'}`;
  // Nest's main.ts is an entry as it is, and TypeScript outside src/ would move what Nest builds.
  const entry = framework === 'nest' ? app : worker;
  const files = [create('rules/prefetch.yaml', reword(STARTING_RULES, framework))];
  if (framework !== 'nest') files.push(create(entry, workerEntry(entry, specifier(app))));
  const otherwise = entry === app ? 'name yours with --app' : `edit ${entry}`;
  report({ ok: true, app, files }, [
    ...files.map(({ path, created }) => (created ? `Wrote ${path}` : `Kept ${path}: it exists`)),
    ...(existsSync(app) ? [] : [`There is no ${app} yet: create it, or ${otherwise}.`]),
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

import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createJiti } from 'jiti';
import { openApp } from '../adapters/open-app.js';
import type { Internals } from '../engine/internals.js';

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

/** Enough for a worker entry that passes on a CommonJS module compiled from `export default`. */
const MAX_NESTING = 4;
const FACTORIES = ['createApp', 'buildApp', 'build'];

/** Runs the user's module and returns the engine attached to the app that it exports. */
export async function loadApp(path: string): Promise<Internals> {
  const file = locate(path);
  process.on('uncaughtExceptionMonitor', (error) => explainListen(error, path));
  const loading = importModule(file).then((exported) => findEngine(exported, MAX_NESTING));
  const internals = await loading.catch((error: unknown) => {
    throw new Error(`Could not load ${path}:\n${describe(error)}`, { cause: error });
  });

  if (internals) return internals;
  throw new Error(
    `${path} exports no app with forefetch attached. Call prefetch.attach(app), and export ` +
      'the app as "app", by default, or as module.exports; or export a "createApp" function that gives it.',
  );
}

function locate(path: string): string {
  try {
    return createRequire(import.meta.url).resolve(resolve(path));
  } catch {
    throw new Error(`No module at ${resolve(path)}. Give --app the file that exports your app.`);
  }
}

async function importModule(file: string): Promise<unknown> {
  if (TYPESCRIPT.test(file)) return importTypeScript(file);
  try {
    return (await import(pathToFileURL(file).href)) as unknown;
  } catch (error) {
    // JavaScript that imports TypeScript fails while linking, so none of it has run yet.
    if (codeOf(error) === 'ERR_UNKNOWN_FILE_EXTENSION') return importTypeScript(file);
    throw error;
  }
}

async function importTypeScript(file: string): Promise<unknown> {
  return createJiti(file, { fsCache: false, tsconfigPaths: true }).import(file);
}

async function findEngine(exported: unknown, depth: number): Promise<Internals | undefined> {
  const value: unknown = exported instanceof Promise ? await exported : exported;
  if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return;
  const found = await openApp(value);
  if (found || depth === 0) return found;
  // Asked with `in`: jiti answers a read of a missing export from the default one, and calls its
  // `bind`, which on an Express app adds a route.
  const member = (name: string): unknown => (name in value ? Reflect.get(value, name) : undefined);
  const inside =
    (await findEngine(member('app'), depth - 1)) ??
    (await findEngine(member('default'), depth - 1));
  const factory = FACTORIES.map(member).find((one) => typeof one === 'function');
  return inside ?? (factory ? findEngine((factory as () => unknown)(), 0) : undefined);
}

/** The message, and the stack frames that lie in the user's own code. */
function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const ours = new URL('..', import.meta.url).pathname;
  const isNoise = (line: string) =>
    /^\s+at /.test(line) && (/node:|node_modules|<anonymous>\)$/.test(line) || line.includes(ours));
  const lines = (error.stack ?? error.message).split('\n');
  return lines.filter((line) => !isNoise(line)).join('\n');
}

function explainListen(error: unknown, path: string): void {
  if (codeOf(error) !== 'EADDRINUSE') return;
  console.error(`${path} listens when it is loaded. Move app.listen() to a module of its own.`);
}

function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

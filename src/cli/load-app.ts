import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { createJiti } from 'jiti';
import { internalsOf, type Internals } from '../engine/internals.js';

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

/** Enough for a worker entry that passes on a CommonJS module compiled from `export default`. */
const MAX_NESTING = 4;

/** Runs the user's module and returns the engine attached to the app that it exports. */
export async function loadApp(path: string): Promise<Internals> {
  const file = locate(path);
  process.on('uncaughtExceptionMonitor', (error) => explainListen(error, path));
  const exported = await importModule(file).catch((error: unknown) => {
    throw new Error(`Could not load ${path}:\n${describe(error)}`, { cause: error });
  });
  const internals = findEngine(exported, MAX_NESTING);
  if (internals) return internals;
  throw new Error(
    `${path} exports no app with forefetch attached. Call prefetch.attach(app), and export ` +
      'the app as "app", by default, or as module.exports.',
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

function findEngine(value: unknown, depth: number): Internals | undefined {
  if (value === null || (typeof value !== 'object' && typeof value !== 'function')) return;
  const found = internalsOf(value);
  // An engine that is exported by default has no app to speak for.
  if (found && found.prefetch !== value) return found;
  if (depth === 0) return undefined;
  // Asked with `in`: jiti answers a read of a missing export from the default one, and calls its
  // `bind`, which on an Express app adds a route.
  const inside = (name: string) =>
    name in value ? findEngine(Reflect.get(value, name), depth - 1) : undefined;
  return inside('app') ?? inside('default');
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

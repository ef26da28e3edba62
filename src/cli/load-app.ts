import { once } from 'node:events';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { catchListen, type Listening } from '../adapters/catch-listen.js';
import { openApp } from '../adapters/open-app.js';
import { frameworkAt, HOW_TO_ATTACH } from '../adapters/wording.js';
import type { Internals } from '../engine/internals.js';
import { watchExit } from './early-exit.js';
import { COMPILE, importTypeScript } from './import-typescript.js';
import { reportFailure } from './output.js';

const TYPESCRIPT = /\.([cm]?ts|tsx)$/;

/** Enough for a worker entry that passes on a CommonJS module compiled from `export default`. */
const MAX_NESTING = 4;
const FACTORIES = ['createApp', 'buildApp', 'build'];

/** For what a module does after it has called listen(), if it awaits that call and so never ends. */
const AFTER_LISTEN_MS = 250;
const PATIENCE_MS = 3000;
const START_MS = 60_000;

/** Runs the user's module and returns the engine of the app that it exports, or that it starts. */
export async function loadApp(path: string): Promise<Internals> {
  const file = locate(path);
  process.on('uncaughtExceptionMonitor', (error) => explainListen(error, path));
  const listening = catchListen();
  const failure = (why: string) =>
    `Could not load ${path}:\n${why}${TYPESCRIPT.test(file) ? `\n${COMPILE}` : ''}`;
  const stopWatching = watchExit((code, cause) => {
    const ended = `It ended the process with code ${code}`;
    const why = cause
      ? `${ended}, after this error:\n${describe(cause)}`
      : `${ended}. Turn on its logger, or print the error before process.exit(), to see why.`;
    reportFailure(new Error(failure(why)));
    process.exitCode = 1;
  });
  const internals = await Promise.race([
    importModule(file)
      .then((exported) => findEngine(exported, MAX_NESTING))
      .then((found) => found ?? started(listening, path)),
    listening.attached.then((engine) => sleep(AFTER_LISTEN_MS, engine)),
  ])
    .catch((error: unknown) => {
      throw new Error(failure(describe(error)), { cause: error });
    })
    .finally(stopWatching);

  if (internals) return internals;
  throw new Error(
    `${path} exports no app with forefetch attached, and starts none. ${HOW_TO_ATTACH[frameworkAt(file)]}. ` +
      'Then give --app the module that calls listen(), such as dist/main.js, or one that exports ' +
      'the app as "app", by default or as module.exports, or a "createApp" function that gives it.',
  );
}

/** Waits for a module that exports no app to start one, for as long as it still might. */
async function started(listening: Listening, path: string): Promise<Internals | undefined> {
  const done = new AbortController();
  const { signal } = done;
  const after = (ms: number) => sleep(ms, undefined, { signal, ref: false });
  after(PATIENCE_MS).then(
    () => console.error(`${path} exports no attached app. Waiting for it to call listen()…`),
    () => undefined,
  );
  try {
    return await Promise.race([
      listening.attached,
      listening.unattached.then(() => after(PATIENCE_MS)),
      after(START_MS),
      once(process, 'beforeExit', { signal }).then(() => undefined),
      once(process, 'unhandledRejection', { signal }).then(([error]) => {
        throw error;
      }),
    ]);
  } finally {
    done.abort();
  }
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
  console.error(
    `${path} listens when it is loaded. Give --app a module that only exports the app.`,
  );
}

function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}

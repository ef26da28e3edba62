import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { Option, type Command } from 'commander';
import type { EngineMethods } from '../engine/api.js';
import { createEngine } from '../engine/engine.js';
import { backendOf, BACKENDS, SHARED_BACKENDS } from '../config/backend.js';
import { readSettings, type Settings } from '../config/settings.js';
import { isRefusal } from '../events/problems.js';
import { APP_HELP, duration } from './arguments.js';
import { loadApp } from './load-app.js';
import { wordsFor } from './output.js';
import { finishesWithin, within } from '../config/timing.js';

export interface ConnectOptions {
  app?: string;
  timeout: number;
  json?: boolean;
}

/** Adds the options of the commands that act on what the processes share. */
export function addConnectOptions(command: Command): Command {
  const timeout = new Option('--timeout <duration>', 'how long to wait for the back end');
  return command
    .option('--app <module>', `${APP_HELP} (default: settings from PREFETCH_*)`)
    .addOption(timeout.argParser(duration).default(5000, '5s'))
    .option('--json', 'print the result as JSON');
}

export interface Purpose {
  /** Completes "There is no Redis to …". */
  verb: string;
  /** Starts an error: "Nothing was cleared". */
  failure: string;
  /** What to call in an embedded app instead. */
  method?: string;
  needsRules?: boolean;
}

const VARIABLES = SHARED_BACKENDS.flatMap((name) => BACKENDS[name].variable || []).join(', ');

async function engineFor(
  app: string | undefined,
  purpose: Purpose,
): Promise<{ prefetch: EngineMethods; settings: Settings }> {
  const instead = purpose.method ? wordsFor(app)(`: call prefetch.${purpose.method}() there`) : '';
  const embedded = new Error(
    `There is no Redis to ${purpose.verb}, nor PostgreSQL, MongoDB or SQLite: set PREFETCH_SECRET and one of ${VARIABLES}, or give --app an app ` +
      `that names one. An embedded store lives in its own process${instead}.`,
  );
  if (app === undefined) {
    // Enabled whatever this shell says. A faulty rule file must not block what needs no rules.
    const settings = readSettings({ enabled: true });
    if (settings.backend === 'embedded') throw embedded;
    if (settings.sqlite !== undefined && !existsSync(settings.sqlite)) {
      throw new Error(
        `${purpose.failure}: there is no file at ${resolve(settings.sqlite)}. Give PREFETCH_SQLITE_PATH the path of the app's file.`,
      );
    }
    const { methods } = createEngine({
      enabled: true,
      ...(purpose.needsRules ? {} : { rules: [] }),
    });
    return { prefetch: methods, settings };
  }
  const engine = await loadApp(app);
  if (!engine.settings.enabled) {
    throw new Error(`${purpose.failure}: prefetching is disabled in ${app}. See PREFETCH_ENABLED.`);
  }
  if (backendOf(engine.settings) === 'embedded') throw embedded;
  return engine;
}

export const timeoutAdvice = (ms: number): string =>
  `within ${ms} ms. Check its address, or raise --timeout.`;

/** The app's engine, or one made from the environment, once it has reached its back end. */
export async function connect(
  { app, timeout }: ConnectOptions,
  purpose: Purpose,
): Promise<EngineMethods> {
  const { prefetch, settings } = await engineFor(app, purpose);
  if (await finishesWithin(timeout, prefetch.ready())) return prefetch;
  const stats = await within(500, prefetch.stats()).catch(() => undefined);
  const refusal = stats?.problems.find(isRefusal);
  if (refusal) throw new Error(`${purpose.failure}: ${refusal.message} ${refusal.cure}`);
  const { title } = BACKENDS[backendOf(settings)];
  throw new Error(`${purpose.failure}: ${title} could not be reached ${timeoutAdvice(timeout)}`);
}

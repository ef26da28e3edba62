import { Option } from 'commander';
import type { EngineMethods } from '../engine/api.js';
import { createEngine } from '../engine/engine.js';
import { APP_HELP, duration } from './arguments.js';
import { loadApp } from './load-app.js';
import { wordsFor } from './output.js';
import { finishesWithin, within } from '../config/timing.js';

export interface ConnectOptions {
  app?: string;
  timeout: number;
}

/** For the commands that act on what is in Redis. */
export const connectOptions = (): [Option, Option] => [
  new Option('--app <module>', `${APP_HELP} (default: settings from PREFETCH_*)`),
  new Option('--timeout <duration>', 'how long to wait for Redis')
    .argParser(duration)
    .default(5000, '5s'),
];

export interface Purpose {
  /** Completes "There is no Redis to …". */
  verb: string;
  /** Starts an error: "Nothing was cleared". */
  failure: string;
  /** What to call in an embedded app instead. */
  method?: string;
  needsRules?: boolean;
}

async function engineFor(app: string | undefined, purpose: Purpose): Promise<EngineMethods> {
  const instead = purpose.method ? wordsFor(app)(`: call prefetch.${purpose.method}() there`) : '';
  const noRedis = new Error(
    `There is no Redis to ${purpose.verb}: set PREFETCH_REDIS_URL and PREFETCH_SECRET, or give --app an app ` +
      `that uses Redis. An embedded store lives in its own process${instead}.`,
  );
  if (app === undefined) {
    if (!process.env.PREFETCH_REDIS_URL) throw noRedis;
    // Enabled whatever this shell says. A faulty rule file must not block what needs no rules.
    return createEngine({ enabled: true, ...(purpose.needsRules ? {} : { rules: [] }) }).methods;
  }
  const { settings, prefetch } = await loadApp(app);
  if (!settings.enabled) {
    throw new Error(`${purpose.failure}: prefetching is disabled in ${app}. See PREFETCH_ENABLED.`);
  }
  if (!settings.redis) throw noRedis;
  return prefetch;
}

export const timeoutAdvice = (ms: number): string =>
  `within ${ms} ms. Check its address, or raise --timeout.`;

/** The app's engine, or one made from the environment, once it has reached Redis. */
export async function connect(
  { app, timeout }: ConnectOptions,
  purpose: Purpose,
): Promise<EngineMethods> {
  const prefetch = await engineFor(app, purpose);
  if (await finishesWithin(timeout, prefetch.ready())) return prefetch;
  const stats = await within(500, prefetch.stats()).catch(() => undefined);
  const refusal = stats?.problems.find(({ code, level }) => code === 'redis' && level === 'error');
  if (refusal) throw new Error(`${purpose.failure}: ${refusal.message} ${refusal.cure}`);
  throw new Error(`${purpose.failure}: Redis could not be reached ${timeoutAdvice(timeout)}`);
}

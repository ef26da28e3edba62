import { constants } from 'node:os';
import type { Command } from 'commander';
import type { Internals } from '../../engine/internals.js';
import { APP_HELP, duration, positiveInteger } from '../arguments.js';
import { loadApp } from '../load-app.js';
import { address, serveMetrics, type Address } from '../metrics-server.js';
import { finishesWithin } from '../../config/timing.js';
import { backendOf, BACKENDS, hasWorkers } from '../../config/backend.js';

interface Options {
  app: string;
  concurrency?: number;
  drain?: number;
  metricsPort?: Address;
}

type StopSignal = 'SIGTERM' | 'SIGINT';

const PATIENCE_MS = 2000;

/** npm and the like pass on a Ctrl-C that the terminal has already sent to the whole group. */
const ECHO_MS = 250;

export function addWorker(program: Command): void {
  program
    .command('worker')
    .description('run prefetch jobs from Redis or PostgreSQL until SIGTERM or SIGINT')
    .requiredOption('--app <module>', APP_HELP)
    .option('--concurrency <n>', 'prefetches to run at once', positiveInteger)
    .option(
      '--drain <duration>',
      'time that running jobs get at shutdown (default: the "timeout" option)',
      duration,
    )
    .option(
      '--metrics-port <[host:]port>',
      'serve /metrics and /health, on 127.0.0.1 unless a host is given',
      address,
    )
    .action(work);
}

async function work({ app, concurrency, drain, metricsPort }: Options): Promise<void> {
  const engine = await loadWorkerApp(app);
  const { prefetch } = engine;
  const [stop, abort] = stopSignals();
  // Signal listeners do not keep a process alive, and nothing else need while the back end is away.
  setInterval(() => {}, 60_000);

  if (metricsPort) {
    const origin = await serveMetrics(engine, metricsPort);
    console.log(`Metrics at ${origin}/metrics, health at ${origin}/health`);
  }

  await Promise.race([stop, start(engine, concurrency)]);
  console.log(`${await stop}: finishing running jobs. Send it again to abort them.`);

  const closing = prefetch.close(drain === undefined ? {} : { drain: `${drain}ms` });
  const signal = await Promise.race([closing.then(() => undefined), abort]);
  if (signal) {
    await finishesWithin(PATIENCE_MS, prefetch.close({ drain: 0 }));
    process.exitCode = 128 + constants.signals[signal];
  }
  console.log(signal ? 'Worker aborted.' : 'Worker stopped.');
}

async function loadWorkerApp(path: string): Promise<Internals> {
  const engine = await loadApp(path);
  const backend = backendOf(engine.settings);
  if (!engine.settings.enabled) {
    throw new Error(`There is no work: prefetching is disabled in ${path}. See PREFETCH_ENABLED.`);
  }
  if (!hasWorkers(backend, engine.settings.queueRedis)) {
    throw new Error(
      `${path} uses ${backend === 'embedded' ? 'the embedded back end' : BACKENDS[backend].title}, so it runs its own prefetches and needs no worker. ` +
        'To use one, set PREFETCH_SECRET and PREFETCH_REDIS_URL or PREFETCH_POSTGRES_URL for the app and the worker. On MongoDB, set PREFETCH_QUEUE_REDIS_URL.',
    );
  }
  return engine;
}

async function start(
  { prefetch, settings }: Internals,
  concurrency: number | undefined,
): Promise<void> {
  const starting = prefetch.startWorker(concurrency === undefined ? {} : { concurrency });
  if (!(await finishesWithin(PATIENCE_MS, starting)))
    console.error(`Waiting for ${BACKENDS[backendOf(settings)].title}…`);
  await starting;
  console.log(`Worker ready (pid ${process.pid}).`);
}

/** The first request to stop, and the second. */
function stopSignals(): [Promise<StopSignal>, Promise<StopSignal>] {
  const next = () =>
    new Promise<StopSignal>((resolve) => {
      for (const signal of ['SIGTERM', 'SIGINT'] as const)
        process.on(signal, () => resolve(signal));
    });
  const first = next();
  const echoOver = first.then(() => new Promise((resolve) => setTimeout(resolve, ECHO_MS)));
  return [first, echoOver.then(next)];
}

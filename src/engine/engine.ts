import type { RequestHandler } from 'express';
import { z } from 'zod';
import { EVERYTHING } from '../entries/invalidation.js';
import { Keyring } from '../entries/keyring.js';
import type { PrefetchOptions } from './options.js';
import { count, parseOptions } from '../config/parse.js';
import { readSettings } from '../config/settings.js';
import { durationOrZero } from '../config/units.js';
import { setInternals, type Internals } from './internals.js';
import { assertAttachable, install, useFromHere } from '../adapters/express/attach.js';
import { noCache } from '../serve/bypass.js';
import { checkRules } from './check.js';
import { createDashboard } from '../monitor/dashboard/handler.js';
import { selectionToInvalidation } from './selection.js';
import { marked, type Mark } from '../request/marks.js';
import { cachePolicy, targetPolicy, type Policy } from '../request/policy.js';
import { Routes } from '../adapters/express/router.js';
import { Signal } from '../trigger/hints/signal.js';
import { createTarget } from '../serve/target.js';
import { createTrigger } from '../trigger/trigger.js';
import { isPrefetch } from '../request/state.js';
import { readOnly } from '../serve/writes.js';
import { Events } from '../events/events.js';
import { Log } from '../events/log.js';
import { Problems } from '../events/problems.js';
import type { Prefetch } from './api.js';
import { loadRules } from '../rules/index.js';
import { Runtime } from './runtime.js';
import { createMetrics } from '../monitor/metrics.js';
import { statsWhenOff } from '../monitor/monitor.js';
import { readRound } from '../worker/warm/options.js';

const workerSchema = z.strictObject({ concurrency: count.optional() });
const closeSchema = z.strictObject({ drain: durationOrZero.optional() });

const passThrough = (mark: Mark): RequestHandler => marked(mark, (_req, _res, next) => next());

/** Creates an engine. Throws, with every fault at once, on bad options or rules. */
export function createPrefetch(options?: PrefetchOptions): Prefetch {
  const settings = readSettings(options);
  const rules = loadRules(settings.rules, settings.strategies);
  const log = new Log(settings.logger);
  const events = new Events(log);
  const routes = new Routes();
  const keyring = new Keyring(settings.secret);
  const basics = { settings, rules, log, events, routes, keyring, problems: new Problems(log) };
  const runtime = settings.enabled ? new Runtime(basics) : undefined;
  const signal = new Signal(routes, runtime?.context);

  const target = (policy: Policy) =>
    runtime ? createTarget(runtime.context, policy) : passThrough({ kind: 'target', policy });

  const prefetch: Prefetch = {
    attach(app) {
      assertAttachable(app, routes.app);
      routes.app = app;
      if (runtime) install(runtime.context, app, signal.usher());
      else useFromHere(app, signal.usher());
      setInternals(app, internals);
    },
    trigger: () => (runtime ? createTrigger(runtime.context) : passThrough({ kind: 'trigger' })),
    target: (given) => target(targetPolicy(given, settings)),
    cache: (given) => target(cachePolicy(given, settings)),
    noCache: () => noCache,
    readOnly: () => readOnly,
    signal: () => signal.handler(),
    dashboard: (given) => createDashboard(prefetch, given),
    metrics: () => createMetrics(runtime?.monitor),
    isPrefetch,
    async invalidate(selection) {
      const invalidation = selectionToInvalidation(basics, selection);
      await runtime?.invalidate(invalidation, 'invalidate');
    },
    clear: async () => runtime?.invalidate(EVERYTHING, 'clear'),
    async warm(urls, given) {
      const round = readRound(urls, given);
      return (await runtime?.warm(round)) ?? { total: 0, stored: 0, fresh: 0, failed: [] };
    },
    stats: async () => (await runtime?.stats()) ?? statsWhenOff(basics),
    on: (event, listener) => events.on(event, listener),
    ready: async () => runtime?.ready(),
    idle: async () => runtime?.idle(),
    async startWorker(given) {
      const { concurrency } = parseOptions('startWorker()', workerSchema, given);
      await runtime?.startWorker(concurrency);
    },
    async close(given) {
      // Tolerates being a signal's or a hook's listener, which is handed other things.
      const asked = typeof given === 'object' && 'drain' in Object(given) ? given : {};
      const { drain = settings.timeout } = parseOptions('close()', closeSchema, asked);
      await runtime?.close(drain);
    },
  };
  const internals: Internals = {
    prefetch,
    settings,
    rules,
    enabled: settings.enabled,
    embedded: !settings.redis,
    check: () => checkRules(routes, rules.rules),
    healthy: () => runtime?.healthy ?? false,
    learned: async () => (await runtime?.learned()) ?? [],
  };
  setInternals(prefetch, internals);
  return prefetch;
}

import { z } from 'zod';
import { Purges } from '../cdn/purge.js';
import { count, parseOptions } from '../config/parse.js';
import { readSettings } from '../config/settings.js';
import { durationOrZero } from '../config/units.js';
import { EVERYTHING } from '../entries/invalidation.js';
import { Keyring } from '../entries/keyring.js';
import { Events } from '../events/events.js';
import { Log } from '../events/log.js';
import { Problems } from '../events/problems.js';
import { runOf } from '../jobs/run.js';
import { statsWhenOff } from '../monitor/monitor.js';
import { cachePolicy, targetPolicy, type Policy } from '../request/policy.js';
import type { Mark, Middleware, Router } from '../request/router.js';
import { Routes } from '../request/routes.js';
import { stateOf, type RequestState } from '../request/state.js';
import { loadRules } from '../rules/index.js';
import { noCache, readOnly } from '../serve/markers.js';
import { Signal } from '../trigger/hints/signal.js';
import { readRound } from '../worker/warm/options.js';
import type { EngineMethods } from './api.js';
import { checkRules } from './check.js';
import { setInternals, type Internals } from './internals.js';
import type { EngineOptions } from './options.js';
import { dashboard, metrics } from './pages.js';
import { Runtime } from './runtime.js';
import { readRoute, selectionToInvalidation } from './selection.js';
import { Support } from './support.js';
import { readGraphQLOptions } from '../serve/graphql.js';
import { reportFault } from '../request/faults.js';
import { Invalidators, readTagSource } from '../serve/invalidates.js';
import { tagNames } from '../serve/tags.js';
import { findDrivers } from '../track/drivers.js';
import { valuesOn } from '../values/index.js';

const workerSchema = z.strictObject({ concurrency: count.optional() });
const closeSchema = z.strictObject({ drain: durationOrZero.optional() });

const passThrough = (mark: Mark): Middleware => ({ mark, run: (_state, next) => next() });

/** From the start of a handler until its entry is no longer fresh. Only a fixed `lifetime` tells. */
function longestLifeOf({ caching, ttl, timeout }: Policy): number {
  const lifetime = caching ? caching.lifetime : ttl;
  return typeof lifetime === 'number' ? timeout + Math.max(lifetime, ttl) : Infinity;
}

/** An engine as adapters see it. They give its middleware their framework's signatures. */
export interface Engine {
  methods: EngineMethods;
  middleware: Record<Mark['kind'] | 'cache', (options?: unknown) => Middleware>;
  hints: Signal;
  readonly attached: boolean;
  /** `app` is what the `forefetch` command will be given. `prove` looks at it again, with its routes. */
  attach(router: Router, app: object, prove?: () => void): void;
  /** A patch of the framework does not work. From now on requests pass through, and only writes are watched. */
  refuse(framework: string, fault: string): void;
  /** Call for each request, before any of the app's middleware. */
  begin(state: RequestState): void;
}

/** Throws, with every fault at once, on bad options or rules. */
export function createEngine(options: EngineOptions<never> | undefined): Engine {
  const settings = readSettings(options) satisfies Partial<
    Record<keyof EngineOptions<never>, unknown>
  >;
  const { rules: source, strategies, store, codec } = settings as unknown as EngineOptions<never>;
  // Before anything is opened.
  if (settings.track) findDrivers(settings.track.drivers);
  const rules = loadRules(source, strategies ?? {});
  const log = new Log(options?.logger);
  for (const { place, message } of rules.warnings) log.always('warn', `${place}: ${message}`);
  const events = new Events(log);
  const routes = new Routes();
  const keyring = new Keyring(settings.secret);
  const problems = new Problems(log);
  const purges = settings.cdn && new Purges(settings.cdn, settings.prefix, problems, log);
  const basics = { settings, rules, log, events, routes, keyring, problems, purges };
  const runtime = settings.enabled ? new Runtime(basics, { store, codec }) : undefined;
  const requests = runtime?.requests;
  const hints = new Signal(routes, problems, requests?.hintQueue, runtime?.deliveries);
  const support = new Support(routes, problems);
  let prove: (() => void) | undefined;
  const target = (policy: Policy) => {
    if (policy.cdn) runtime?.valuesOnCdn.addRoute(longestLifeOf(policy));
    return support.gate(requests?.target(policy) ?? passThrough({ kind: 'target', policy }));
  };
  // A disabled engine has no entries, but the CDN still has what it was given before.
  const purgeTags = async (tags?: string[]) =>
    purges?.dropped(tags ? { tags } : 'all', 'invalidate');
  const invalidators =
    requests?.invalidators ??
    (purges &&
      new Invalidators({
        drop: purgeTags,
        problems,
        onFault: ({ route, received }, error) => reportFault(events, route, error, received),
      }));

  const methods: EngineMethods = {
    isPrefetch: (req) => runOf(req) !== undefined,
    async invalidate(selection) {
      const { invalidation, purge } = selectionToInvalidation(basics, selection);
      await (runtime?.invalidate(invalidation, 'invalidate', purge) ??
        purges?.dropped(purge, 'invalidate'));
    },
    tag(req, ...tags) {
      if (Object(req) !== req)
        throw new TypeError('forefetch: tag() takes the request, then tags.');
      const names = tagNames(tags);
      stateOf(req)?.addTags(names);
    },
    values: valuesOn(runtime?.values, purgeTags),
    clear: async () =>
      runtime?.invalidate(EVERYTHING, 'clear', 'all') ?? purges?.dropped('all', 'clear'),
    async warm(urls, given) {
      const round = readRound(urls, given);
      return (await runtime?.warm(round)) ?? { total: 0, stored: 0, fresh: 0, failed: [] };
    },
    stats: async () => (await runtime?.stats()) ?? statsWhenOff(basics),
    on: (event, listener) => events.on(event, listener),
    async ready() {
      prove?.();
      await runtime?.ready();
    },
    idle: async () => runtime?.idle(),
    async startWorker(given) {
      const { concurrency } = parseOptions('startWorker()', workerSchema, given);
      prove?.();
      await runtime?.startWorker(concurrency);
    },
    async close(given) {
      // Tolerates being a signal's or a hook's listener, which is handed other things.
      const asked = typeof given === 'object' && 'drain' in Object(given) ? given : {};
      const { drain = settings.timeout } = parseOptions('close()', closeSchema, asked);
      await (runtime ?? purges)?.close(drain);
    },
  };

  const internals: Internals = {
    prefetch: methods,
    settings,
    rules,
    metrics: metrics(runtime?.monitor).answer,
    async check() {
      prove?.();
      return support.faults ?? checkRules(routes, rules.rules, await runtime?.seenTargets());
    },
    routeOf: (method, path) => routes.firstRoute(method, path),
    async readRoute(given) {
      const counted = (await methods.stats()).routes.map(({ route }) => route);
      return readRoute(basics, given, counted);
    },
    healthy: () => runtime?.healthy ?? false,
    learned: async () => (await runtime?.learned()) ?? [],
  };
  setInternals(methods, internals);

  return {
    methods,
    middleware: {
      trigger: () => support.gate(requests?.trigger ?? passThrough({ kind: 'trigger' })),
      target: (given) => target(targetPolicy(given, settings)),
      cache: (given) => target(cachePolicy(given, settings)),
      noCache: () => noCache,
      readOnly: () => requests?.readOnly() ?? readOnly,
      graphql(given) {
        const read = readGraphQLOptions(given);
        return requests?.graphql(read) ?? passThrough({ kind: 'graphql' });
      },
      invalidates(given) {
        const source = readTagSource(given);
        return invalidators?.middleware(source) ?? passThrough({ kind: 'invalidates' });
      },
      signal: (given) => hints.middleware(given),
      dashboard: (given) => dashboard({ ...methods, readRoute: internals.readRoute }, given),
      metrics: () => metrics(runtime?.monitor),
    },
    hints,
    get attached() {
      return routes.router !== undefined;
    },
    attach(router, app, proof) {
      routes.router = router;
      prove = proof;
      setInternals(app, internals);
    },
    refuse(framework, fault) {
      if (runtime) support.refuse(framework, fault);
    },
    begin(state) {
      state.unwatched(() => hints.begin(state));
      requests?.begin(state);
    },
  };
}

/** The engine's middleware factories, with a framework's signature for what they make. */
export function mapMiddleware<T>({ middleware }: Engine, convert: (middleware: Middleware) => T) {
  const factories = Object.entries(middleware).map(([name, make]) => [
    name,
    (options?: unknown) => convert(make(options)),
  ]);
  return Object.fromEntries(factories) as Record<
    keyof Engine['middleware'],
    (options?: unknown) => T
  >;
}

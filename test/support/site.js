import { onTestFinished } from 'vitest';
import { hasWorkers, lendOptionsFor, optionsFor } from './backend-options.js';
import * as onExpress from './frameworks/express.js';
import { clientOf } from './http.js';

export { hasWorkers, optionsFor, redisOptions } from './backend-options.js';
export { SECRET } from './secret.js';
export { ALL_SETUPS, BACKENDS, SETUPS, SHARED_BACKENDS, setupsFor } from './setups.js';

const EVENTS = [
  ...['queued', 'dropped', 'skipped', 'stored', 'uncacheable', 'hit', 'joined', 'miss'],
  ...['invalidated', 'failed', 'breaker', 'throttled', 'recovered', 'withheld', 'mismatch'],
];

/** A rule set with one rule. A target given as text is a route. */
export const rule = (trigger, ...targets) => ({
  rules: [
    {
      name: 'test',
      trigger: typeof trigger === 'string' ? { route: trigger } : trigger,
      targets: targets.map((target) => (typeof target === 'string' ? { route: target } : target)),
    },
  ],
});

/** Holds whoever calls `pass` until `open` is called. `reached` resolves at the first of them. */
export function gate() {
  const self = {};
  const opened = new Promise((resolve) => (self.open = resolve));
  self.reached = new Promise((resolve) => (self.pass = () => (resolve(), opened)));
  onTestFinished(() => self.open());
  return self;
}

/** Makes `Authorization: Bearer ann` the user ann. */
export function bearer(req, res, next) {
  const id = req.headers.authorization?.replace('Bearer ', '');
  if (id) req.user = { id };
  next();
}

/** The others take a while to load, and most files need none. */
const builderOf = (name) => (name === 'express' ? onExpress : import(`./frameworks/${name}.js`));

/**
 * Starts an app for one test. `build(app, prefetch)` adds its routes. On Redis and PostgreSQL a second instance of
 * it is the worker, unless `worker` is false. `another()` starts a further web instance; embedded,
 * where there can be only one, it gives the same. `create`, in the setup or among an instance's
 * options, stands in for `createPrefetch`. `start`, in the setup, stands in for its framework's builder.
 */
export async function startSite(setup, options, build) {
  const { backend = 'embedded', framework = 'express', worker = true } = setup;
  const start = setup.start ?? (await builderOf(framework)).start;
  const events = [];
  const logs = [];
  const note = (level) => (fields, message) => logs.push({ level, message, fields });
  const common = {
    rules: [],
    logger: { info: note('info'), warn: note('warn'), error: note('error') },
    ...(options?.[backend] ? optionsFor(backend) : lendOptionsFor(backend)),
    ...options,
  };

  async function instance({ create = setup.create, ...overrides } = {}) {
    const given = { ...common, ...overrides };
    const { app, server, prefetch, stop } = await start({ ...setup, create }, given, build);
    for (const type of EVENTS) prefetch.on(type, (event) => events.push({ ...event, type }));
    onTestFinished(() => Promise.all([prefetch.close({ drain: 0 }), stop()]));
    await prefetch.ready();
    const client = clientOf(server.address().port);
    /** A GET, and then all the prefetching that it causes. */
    const trigger = async (path, headers) => {
      const response = await client.get(path, headers);
      await prefetch.idle();
      return response;
    };
    return { ...client, app, server, prefetch, trigger, idle: prefetch.idle };
  }

  async function addWorker(overrides) {
    const added = await instance(overrides);
    await added.prefetch.startWorker();
    return added;
  }

  const web = await instance();
  return {
    ...web,
    options: common,
    events,
    logs,
    addWorker,
    worker: hasWorkers(backend) && worker ? await addWorker() : web,
    another: (overrides) => (backend === 'embedded' ? web : instance(overrides)),
    seen: (type) => events.filter((event) => event.type === type),
    reasons: (type) => events.filter((event) => event.type === type).map(({ reason }) => reason),
  };
}

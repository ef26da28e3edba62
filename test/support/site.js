import { randomUUID } from 'node:crypto';
import express5 from 'express';
import express4 from 'express4';
import { createPrefetch } from 'forefetch';
import { inject, onTestFinished } from 'vitest';
import { clientOf, listen, shut } from './http.js';

export const SECRET = 'a-secret-for-tests-of-32-characters';
export const BACKENDS = ['embedded', 'redis'];

/** Both back ends on both versions of Express, for `describe.each(SETUPS)('$name', …)`. */
export const SETUPS = BACKENDS.flatMap((backend) =>
  [express5, express4].map((express) => ({
    name: `${backend}, Express ${express === express5 ? 5 : 4}`,
    backend,
    express,
  })),
);

const EVENTS = [
  ...['queued', 'dropped', 'skipped', 'stored', 'uncacheable', 'hit', 'joined', 'miss'],
  ...['invalidated', 'failed', 'breaker', 'throttled', 'recovered'],
];

/** Options for a private corner of the shared Redis. The long timeout is for a busy machine. */
export const redisOptions = () => ({
  redis: inject('redisUrl'),
  secret: SECRET,
  prefix: `test-${randomUUID()}`,
  storeTimeout: '5s',
});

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

/**
 * Starts an app for one test. `build(app, prefetch)` adds its routes. On Redis a second instance of
 * it is the worker, unless `worker` is false. `another()` starts a further web instance; embedded,
 * where there can be only one, it gives the same. `create`, in the setup or among an instance's
 * options, stands in for `createPrefetch`.
 */
export async function startSite(
  { backend, express = express5, worker = true, create = createPrefetch },
  options,
  build,
) {
  const events = [];
  const logs = [];
  const note = (level) => (fields, message) => logs.push({ level, message, fields });
  const common = {
    rules: [],
    logger: { info: note('info'), warn: note('warn'), error: note('error') },
    ...(backend === 'redis' && redisOptions()),
    ...options,
  };

  async function instance({ create: make = create, ...overrides } = {}) {
    const prefetch = make({ ...common, ...overrides });
    for (const type of EVENTS) prefetch.on(type, (event) => events.push({ ...event, type }));
    const app = express();
    app.set('env', 'test');
    prefetch.attach(app);
    build(app, prefetch);
    const server = await listen(app);
    onTestFinished(() => Promise.all([shut(server), prefetch.close({ drain: 0 })]));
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
    worker: backend === 'redis' && worker ? await addWorker() : web,
    another: (overrides) => (backend === 'redis' ? instance(overrides) : web),
    seen: (type) => events.filter((event) => event.type === type),
    reasons: (type) => events.filter((event) => event.type === type).map(({ reason }) => reason),
  };
}

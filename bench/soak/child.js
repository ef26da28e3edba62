// One web or worker process. It reports to the soak over the IPC channel.
import { register } from 'node:module';
import { openData } from './data.js';
import { seeded } from './random.js';
import { routesFor, rulesFor } from './routes.js';

const { name, seed, framework, folder, mutant, options, urls } = JSON.parse(process.argv[2]);
const isReleased = name === 'released';
process.on('disconnect', () => process.exit());

// Before anything loads the engine.
if (mutant) register('./mutants.js', import.meta.url, { data: mutant });
const { watchDeliveries } = await import('./deliveries.js');
const { DATABASES, TRACK } = await import('./databases.js');
const { FRAMEWORKS } = await import('./frameworks.js');
const { watchReplays } = await import('./replays.js');
watchReplays();

// The soak keeps the cores full, so prefetches would give way, and their races would go untested.
const { Limiter } = await import('../../dist/worker/limit/limiter.js');
Object.defineProperty(Limiter.prototype, 'room', {
  get() {
    return this.slots.size;
  },
});

const report = (id) => process.send({ undelivered: id });
const random = seeded(seed, name);
const open = ([database, url]) => [database, DATABASES[database].open(url, random)];
const routes = routesFor(isReleased, {
  data: openData(folder),
  databases: Object.fromEntries(Object.entries(urls).map(open)),
  random,
  watchWrite: await watchDeliveries({ secret: options.secret, isReleased, report }),
});
// What is logged is also an event, and those are counted.
const logger = { warn() {}, error() {} };
const all = {
  ...options,
  rules: rulesFor(isReleased),
  logger,
  ...(!isReleased && { track: TRACK }),
};
const { prefetch, server } = await FRAMEWORKS[framework](all, routes, isReleased);
// Closing an idle connection can race with the next request on it, which would count as failed.
server.keepAliveTimeout = 0;

let events = {};
const count = (key) => (events[key] = (events[key] ?? 0) + 1);
for (const type of ['stored', 'dropped', 'skipped', 'uncacheable', 'miss', 'failed', 'breaker']) {
  prefetch.on(type, ({ reason, detail }) =>
    count(reason === 'error' ? `${type} error: ${detail}` : `${type} ${reason}`),
  );
}
for (const type of ['hit', 'joined']) {
  prefetch.on(type, ({ chained }) => chained && count('used chained'));
}

process.on('message', () => {
  globalThis.gc();
  const { rss, heapUsed } = process.memoryUsage();
  process.send({ sample: { rss, heap: heapUsed }, events });
  events = {};
});

await prefetch.ready();
if (name.startsWith('worker')) await prefetch.startWorker();
process.send({ port: server.address().port });

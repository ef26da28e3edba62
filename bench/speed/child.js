// One contender in a process of its own. The parent asks it questions over IPC.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { useDictionaryMode } from '../../dist/adapters/express/dictionary-mode.js';
import { createApp } from './apps.js';
import { clock } from './fixture.js';
import { createOrdersApp } from './orders-app.js';

const config = JSON.parse(process.argv[2]);

async function create() {
  if (config.framework === 'fastify')
    return (await import('./fastify-app.js')).createFastifyApp(config);
  if (config.framework === 'nest') return (await import('./nest-app.js')).createNestApp(config);
  if (config.contender === 'orders') return createOrdersApp(config);
  if (config.contender === 'delivery')
    return (await import('./delivery-app.js')).createDeliveryApp(config);
  if (config.contender === 'pool') return (await import('./pool-app.js')).createPoolApp(config);
  if (config.contender === 'track') return (await import('./track-app.js')).createTrackApp(config);
  if (config.contender === 'forum') return (await import('../forum/app.js')).createForum(config);
  if (config.contender === 'forum-live')
    return (await import('../forum/live.js')).createLive(config);
  if (config.contender === 'values') {
    const { createValueCache } = await import('./value-caches.js');
    return { server: createServer(), answers: await createValueCache(config) };
  }
  if (config.contender !== 'shop') return createApp(config);
  const { createShop } = await import('../../examples/shop/shop.js');
  const { app, prefetch, runs } = createShop({
    prefetch: config.options,
    database: config.database,
  });
  return { app, prefetch, counts: runs };
}

// `app` is the Express app, if there is one.
const { app, server = createServer(app), prefetch, counts, answers } = await create();
// Those that `attach()` has not given the gain of dictionary mode get it here.
if (app && !prefetch && config.dictionaryMode !== false) useDictionaryMode(app);
server.listen(0, '127.0.0.1');
server.keepAliveTimeout = 600_000;
await once(server, 'listening');
await prefetch?.ready();
if (config.worker) await prefetch.startWorker();

const moments = [];
if (config.timed) {
  server.on('request', (req, res) => res.on('finish', () => moments.push({ at: clock() })));
  prefetch.on('stored', ({ handlerMs }) => moments.push({ at: clock(), handlerMs }));
}

const ANSWERS = {
  ...answers,
  cpu: () => process.cpuUsage().user + process.cpuUsage().system,
  counts: () => counts,
  idle: () => prefetch?.idle(),
  clear: () => prefetch.clear(),
  totals: async () => (await prefetch.stats()).totals,
  moments: () => moments.splice(0),
  /** Milliseconds for each of `times` invalidations of a tag. */
  async invalidate(times) {
    const started = clock();
    for (let time = 0; time < times; time++) await prefetch.invalidate({ tags: ['items'] });
    return (clock() - started) / times;
  },
};

process.on('message', async ([question, argument]) =>
  process.send([await ANSWERS[question](argument)]),
);
process.on('disconnect', () => process.exit());
process.send([server.address().port]);

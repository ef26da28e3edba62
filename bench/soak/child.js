// One web or worker process. It reports to the soak over the IPC channel.
import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { createPrefetch } from 'forefetch';
import { Redis } from 'ioredis';
import { listen } from '../../test/support/http.js';
import { seeded } from './random.js';
import { addRoutes, rules } from './routes.js';

const { name, seed, dataUrl, options } = JSON.parse(process.argv[2]);
process.on('disconnect', () => process.exit());

// What is logged is also an event, and those are counted.
const logger = { warn() {}, error() {} };
const prefetch = createPrefetch({ ...options, rules, logger });

let events = {};
for (const type of ['stored', 'dropped', 'skipped', 'uncacheable', 'miss', 'failed', 'breaker']) {
  prefetch.on(type, ({ reason }) => {
    const key = `${type} ${reason}`;
    events[key] = (events[key] ?? 0) + 1;
  });
}

/**
 * Reports a write whose invalidation did not reach the store: the breaker was open while it was
 * being answered, or a store call made on its behalf failed.
 */
function watchDeliveries() {
  const current = new AsyncLocalStorage();
  const answering = new Set();
  let open = false;
  const report = (id) => answering.delete(id) && process.send({ undelivered: id });
  prefetch.on('breaker', ({ reason }) => {
    open = reason === 'open';
    if (open) answering.forEach(report);
  });
  prefetch.on('failed', ({ reason }) => reason === 'call' && report(current.getStore()));
  return (req, res, body) => {
    const id = Number(req.query.write);
    answering.add(id);
    if (open) report(id);
    res.once('close', () => answering.delete(id));
    current.run(id, () => res.json(body));
  };
}

const app = express().set('etag', false);
prefetch.attach(app);
addRoutes(app, prefetch, {
  data: new Redis(dataUrl, { enableAutoPipelining: true }),
  random: seeded(seed, name),
  answerWrite: watchDeliveries(),
});

process.on('message', () => {
  globalThis.gc();
  const { rss, heapUsed } = process.memoryUsage();
  process.send({ sample: { rss, heap: heapUsed }, events });
  events = {};
});

await prefetch.ready();
if (name.startsWith('worker')) {
  await prefetch.startWorker();
  process.send({ port: 0 });
} else {
  const server = await listen(app);
  // Closing an idle connection can race with the next request on it, which would count as failed.
  server.keepAliveTimeout = 0;
  process.send({ port: server.address().port });
}

// The contenders. Each has the same routes behind the same auth, and differs only in its middleware.
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { auth, BODY, BYTES, CACHING, JSON_TYPE, NOISE, rulesOf } from './fixture.js';

const byUser = (req) => req.user.id;
const sendJson = (res, json) => res.setHeader('Content-Type', JSON_TYPE).end(json);

const MIDDLEWARE = {
  bare: () => ({}),
  floor: () => ({ cache: (req, res) => sendJson(res, BYTES) }),
  async apicache() {
    const { default: apicache } = await import('apicache');
    const cache = apicache.options({ appendKey: byUser }).middleware('1 hour');
    return { cache, target: cache };
  },
  async 'route-cache'() {
    const { default: routeCache } = await import('route-cache');
    return { cache: routeCache.cacheSeconds(3600, (req) => `${byUser(req)} ${req.originalUrl}`) };
  },
  async 'apicache-plus'({ redis }) {
    const [{ default: apicache }, { Redis }] = await Promise.all([
      import('apicache-plus'),
      import('ioredis'),
    ]);
    return {
      cache: apicache
        .options({ redisClient: new Redis(redis), append: byUser })
        .middleware('1 hour'),
    };
  },
  /** The least that makes a response cache of a key-value store: no headers are kept, and no ETag. */
  async peer({ name, ...database }) {
    const { STORES } = await import('../peers/stores.js');
    const store = await STORES[name](database);
    async function cache(req, res, next) {
      const key = `${byUser(req)} ${req.originalUrl}`;
      const stored = await store.get(key);
      if (stored !== undefined) return void sendJson(res, stored);
      res.json = (body) => {
        const json = JSON.stringify(body);
        store.set(key, json).then(() => sendJson(res, json), next);
      };
      next();
    }
    return { cache };
  },
  async forefetch({ rules = 1000, cluster, ...options }, app) {
    const { createPrefetch } = await import('forefetch');
    if (cluster) {
      const { Cluster } = await import('ioredis');
      options.redis = new Cluster(cluster.addresses, { natMap: cluster.natMap, lazyConnect: true });
    }
    const prefetch = createPrefetch({ rules: rulesOf(rules), ...options });
    prefetch.attach(app);
    const cache = prefetch.cache(CACHING);
    return { prefetch, cache, trigger: prefetch.trigger(), target: prefetch.target() };
  },
};

export async function createApp({ contender, options = {}, delay = 0, noise = false }) {
  const app = express();
  const {
    prefetch,
    trigger = [],
    target = [],
    cache = [],
  } = await MIDDLEWARE[contender](options, app);
  const counts = { runs: 0 };
  const answer = (req, res) => res.json(noise ? NOISE : BODY);
  const counted = (req, res) => {
    counts.runs += 1;
    if (delay === 0) answer(req, res);
    else void sleep(delay).then(() => answer(req, res));
  };
  app.use(auth);
  app.get('/cached/:id', cache, counted);
  app.get('/items/:id', target, counted);
  app.get('/start/:id', trigger, answer);
  app.get('/list/:id', trigger, answer);
  app.get('/plain/:id', answer);
  app.post('/write/:id', answer);
  return { app, prefetch, counts };
}

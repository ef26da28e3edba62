// The contenders. Each has the same routes behind the same auth, and differs only in its middleware.
import { setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import { auth, BODY, BYTES, NOISE, rulesOf } from './fixture.js';

const byUser = (req) => req.user.id;

const MIDDLEWARE = {
  bare: () => ({}),
  floor: () => ({
    cache: (req, res) =>
      res.setHeader('Content-Type', 'application/json; charset=utf-8').end(BYTES),
  }),
  /** The floor, with nothing of forefetch but its cure for Express's slow objects. */
  async loosened(options, app) {
    const { useDictionaryMode } = await import('../../dist/adapters/express/dictionary-mode.js');
    useDictionaryMode(app);
    return MIDDLEWARE.floor();
  },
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
  async forefetch({ rules = 1000, ...options }, app) {
    const { createPrefetch } = await import('forefetch');
    const prefetch = createPrefetch({ rules: rulesOf(rules), ...options });
    prefetch.attach(app);
    const cache = prefetch.cache({ lifetime: '1h', tags: ['items'] });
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

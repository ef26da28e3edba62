import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { createPrefetch } from 'forefetch';
import { createAuth } from './auth.js';
import { prefetchSecret } from './back-end.js';
import { openDatabase } from './database.js';
import { sendError } from './errors.js';
import { accountRoutes } from './routes/account.js';
import { adminRoutes } from './routes/admin.js';
import { articleRoutes } from './routes/articles.js';
import { catalogRoutes } from './routes/catalog.js';
import { courseRoutes } from './routes/courses.js';
import { orderRoutes } from './routes/orders.js';
import { pageRoutes } from './routes/page.js';
import { seed } from './seed.js';

export const UPSTREAM_DELAY_MS = 120;

const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

/**
 * Builds the shop. `runs` counts this instance's slow handlers, by who asked for them.
 *
 * @param {object} [options]
 * @param {object} [options.prefetch] Options for `createPrefetch`.
 * @param {number} [options.delay] Milliseconds that each handler waits, as for a slow upstream.
 * @param {string} [options.database] The SQLite file that web and worker share, or `:memory:`.
 */
export function createShop({
  prefetch: prefetchOptions,
  delay = UPSTREAM_DELAY_MS,
  database = process.env.SHOP_DATABASE || fromRoot('.cache/shop.sqlite'),
} = {}) {
  const rules = process.env.PREFETCH_RULES || fromRoot('rules');
  const db = openDatabase(database);
  seed(db);
  const prefetch = createPrefetch({ rules, secret: prefetchSecret(db), ...prefetchOptions });

  const runs = { live: 0, prefetched: 0 };
  async function upstream(req, res, next) {
    runs[prefetch.isPrefetch(req) ? 'prefetched' : 'live']++;
    if (delay > 0) await sleep(delay);
    next();
  }

  const app = createApp({ db, prefetch, auth: createAuth(db), upstream });
  const server = createServer(app);
  return {
    app,
    prefetch,
    runs,
    /** Listens on loopback, by default on a free port, and resolves to the origin. */
    async listen(port = 0) {
      await once(server.listen(port, '127.0.0.1'), 'listening');
      return `http://127.0.0.1:${server.address().port}`;
    },
    async close() {
      if (server.listening) await once(server.close(), 'close');
      await prefetch.close();
      db.close();
    },
  };
}

function createApp(services) {
  const app = express();
  services.prefetch.attach(app);
  app.use(express.json(), services.auth.sessions);
  app.all('/api/hints', services.auth.requireUser, services.prefetch.signal());
  app.use('/api', accountRoutes(services), catalogRoutes(services), orderRoutes(services));
  app.use('/api/articles', articleRoutes(services));
  app.use('/api/courses', courseRoutes(services));
  app.use('/api/admin', adminRoutes(services));
  app.use('/admin/prefetch', services.prefetch.dashboard({ authorize: services.auth.isAdmin }));
  app.use(pageRoutes());
  app.use(sendError);
  return app;
}

import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import express from 'express';
import { createPrefetch } from 'forefetch';
import { createAuth } from './auth.js';
import { prefetchSecret } from './back-end.js';
import { createChanges } from './changes.js';
import { openDatabase } from './database.js';
import { sendError } from './errors.js';
import { accountRoutes } from './routes/account.js';
import { adminRoutes } from './routes/admin.js';
import { articleRoutes } from './routes/articles.js';
import { catalogRoutes } from './routes/catalog.js';
import { courseRoutes } from './routes/courses.js';
import { operatorRoutes } from './routes/operator.js';
import { orderRoutes } from './routes/orders.js';
import { pageRoutes } from './routes/page.js';
import { reviewRoutes } from './routes/reviews.js';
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
 * @param {string} [options.dashboard] The path of the dashboard.
 * @param {() => object[]} [options.otherEngines] Engines that serve the same data from another store.
 */
export function createShop({
  prefetch: prefetchOptions,
  delay = UPSTREAM_DELAY_MS,
  database = process.env.SHOP_DATABASE || fromRoot('.cache/shop.sqlite'),
  dashboard = '/admin/prefetch',
  otherEngines = () => [],
} = {}) {
  const rules = process.env.PREFETCH_RULES || fromRoot('rules');
  const db = openDatabase(database);
  seed(db);
  const prefetch = createPrefetch({
    rules,
    secret: prefetchSecret(db),
    // The page's switches are cookies that change no response.
    ignoreCookies: ['showroom-*'],
    ...prefetchOptions,
  });

  const runs = { live: 0, prefetched: 0 };
  async function upstream(req, res, next) {
    runs[prefetch.isPrefetch(req) ? 'prefetched' : 'live']++;
    if (delay > 0) await sleep(delay);
    next();
  }

  const auth = createAuth(db);
  const changed = createChanges(prefetch, otherEngines);
  const app = createApp({ db, prefetch, auth, upstream, changed }, dashboard);
  const server = createServer(app);
  return {
    app,
    auth,
    db,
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

function createApp(services, dashboard) {
  const app = express();
  services.prefetch.attach(app);
  // A browser would revalidate, and a 304 has no body for a rule to read.
  app.set('etag', false);
  app.use(express.json(), services.auth.sessions);
  app.all('/api/hints', services.auth.requireUser, services.prefetch.signal({ deliver: true }));
  app.use('/api', accountRoutes(services), catalogRoutes(services), orderRoutes(services));
  app.use('/api/products', reviewRoutes(services));
  app.use('/api/articles', articleRoutes(services));
  app.use('/api/courses', courseRoutes(services));
  app.use('/api/admin', adminRoutes(services));
  app.use(operatorRoutes(services, dashboard), pageRoutes());
  app.use(sendError);
  return app;
}

// Lists, their items and a checkout, whose queries all go to one pool (pool.js).
import { createHash } from 'node:crypto';
import express from 'express';
import { loadReleased } from '../../test/support/released.js';
import { auth, clock } from './fixture.js';
import { connectToPool } from './pool.js';
import { logNormal, seeded } from './random.js';

/** The ten items of a user's list. */
export const idsOf = (user) =>
  Array.from({ length: 10 }, (_, position) =>
    createHash('sha256').update(`${user} ${position}`).digest('hex').slice(0, 12),
  );

/** Prefetches the first `count` items of a list. */
export const firstItems = (count) => ({
  rules: [
    {
      trigger: { route: '/items' },
      targets: [
        {
          route: '/items/:id',
          params: { id: { strategy: 'fromBody', path: `$.items[0:${count}].id` } },
        },
      ],
    },
  ],
});

/**
 * Without `options` it has no forefetch. A list and a checkout make one query of `queryMs`. An item
 * makes `item.queries` at once, whose times are log-normal around `item.ms` if it has a `sigma`.
 */
export async function createPoolApp({ options, release, pool, queryMs, item = {} }) {
  const { queries = 1, ms = queryMs, sigma = 0 } = item;
  const query = await connectToPool(pool);
  const random = seeded('queries');
  const app = express();
  const engine = options && (await (release ? loadReleased(release) : import('forefetch')));
  const prefetch = engine?.createPrefetch(options);
  prefetch?.attach(app);

  // `reached[n]` is the moment at which n + 1 prefetches first ran at once.
  const counts = { prefetches: 0, reached: [], dropped: {} };
  let running = 0;
  prefetch?.on('dropped', ({ reason }) => {
    counts.dropped[reason] = (counts.dropped[reason] ?? 0) + 1;
  });

  app.use(auth);
  if (prefetch) app.post('/hints', prefetch.signal());
  app.get('/items', options?.rules ? prefetch.trigger() : [], async (req, res) => {
    await query(queryMs);
    res.json({ items: idsOf(req.user.id).map((id) => ({ id })) });
  });
  app.get('/items/:id', prefetch?.target() ?? [], async (req, res) => {
    const ahead = prefetch?.isPrefetch(req);
    if (ahead) {
      counts.prefetches += 1;
      counts.reached[running++] ??= clock();
    }
    await Promise.all(Array.from({ length: queries }, () => query(logNormal(random, ms, sigma))));
    if (ahead) running -= 1;
    res.json({ id: req.params.id, owner: req.user.id });
  });
  app.post('/checkout', async (req, res) => {
    await query(queryMs);
    res.json({ paid: true });
  });
  return { app, prefetch, counts };
}

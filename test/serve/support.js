import { setTimeout as sleep } from 'node:timers/promises';
import { bearer, startSite } from '../support/site.js';

/**
 * A site whose `/page` is behind `cache(options)`. It answers with the number of its run, unless
 * `state.handler` is set. `engine` has the engine's options, and `before` adds middleware.
 */
export async function startCached(setup, options, { engine, before, handler } = {}) {
  const state = { runs: 0, handler };
  const site = await startSite(setup, engine, (app, prefetch) => {
    app.use(bearer);
    before?.(app, prefetch);
    app.post('/write', (req, res) => res.end());
    app.get('/page', prefetch.cache(options), async (req, res, next) => {
      const run = ++state.runs;
      try {
        await state.handler?.(req, res, run);
        if (!res.headersSent) res.json({ run, user: req.user?.id });
      } catch (error) {
        next(error);
      }
    });
  });
  /** "miss 1", "hit 1": how the request was answered, and by which run. */
  const read = async (headers, path = '/page') => {
    const response = await site.get(path, headers);
    return `${response.outcome} ${response.json.run}`;
  };
  return { ...site, state, read };
}

/** Lets a short lifetime run out. Too long a wait does no harm. */
export const outlive = (ms) => sleep(ms + 20);

import { AsyncLocalStorage } from 'node:async_hooks';
import { onTestFinished, vi } from 'vitest';
import { Waiters } from '../../../src/backends/waiters.js';
import { rule, startSite } from '../../support/site.js';

const rules = rule('/start/:page', {
  route: '/pages/:page',
  params: { page: { strategy: 'fromParam', key: 'page' } },
});

/**
 * Two web instances and two workers on Redis, or the one embedded instance. They serve whichever
 * `World` is put in `stage.world`, so that one start-up does for many runs.
 */
export async function startStage(backend) {
  const stage = {};
  const reading = new AsyncLocalStorage();

  // No client can see that its request has begun to wait, and the next command must come after.
  const { wait } = Waiters.prototype;
  const spy = vi.spyOn(Waiters.prototype, 'wait').mockImplementation(function (...args) {
    stage.world.waits(reading.getStore());
    return wait.apply(this, args);
  });
  onTestFinished(() => spy.mockRestore());

  function auth(req, res, next) {
    req.credential = (req.headers.authorization ?? req.headers.cookie).replace(/^\w+[ =]/, '');
    req.user = stage.world.sessions.get(req.credential);
    if (req.user) next();
    else res.sendStatus(401);
  }

  const site = await startSite({ backend }, { rules }, (app, prefetch) => {
    for (const type of ['stored', 'dropped', 'skipped', 'uncacheable']) {
      prefetch.on(type, (event) => stage.world.prefetchEnded(`${type} ${event.reason}`));
    }
    async function arrive(req, _res, next) {
      const { world } = stage;
      req.actor = prefetch.isPrefetch(req)
        ? await world.prefetchArrived()
        : world.history.reads[req.headers['x-read']];
      reading.run(req.actor, next);
    }
    const target = prefetch.target({ tags: (req) => [req.params.page] });

    app.get('/start/:page', auth, prefetch.trigger(), (_req, res) => res.json({}));
    app.get('/pages/:page', arrive, auth, target, async (req, res) => {
      const { actor, user, credential, params } = req;
      const body = await stage.world.handle(actor, { user: user.name, credential, ...params });
      res.status(body ? 200 : 500).json(body);
    });
    app.post('/save', auth, async (req, res) => {
      await stage.world.save(stage.world.history.changes[req.headers['x-change']]);
      res.json({});
    });
    app.post('/logout', auth, (req, res) => {
      stage.world.sessions.delete(req.credential);
      req.user = undefined;
      res.json({});
    });
  });
  if (backend !== 'embedded') await site.addWorker();
  return Object.assign(stage, { webs: [site, await site.another()] });
}

import { AsyncLocalStorage } from 'node:async_hooks';
import express from 'express';
import { onTestFinished, vi } from 'vitest';
import { Waiters } from '../../../src/backends/waiters.js';
import { Limiter } from '../../../src/worker/limit/limiter.js';
import { Planner } from '../../../src/worker/planner.js';
import { startSite } from '../../support/site.js';
import { mutate } from './mutants.js';
import { STYLES } from './world.js';

/** `/start` prefetches a page. `/chain` does too, and goes on to the page that its response names. */
const rules = Object.entries(STYLES).flatMap(([name, { method, route }]) => {
  const target = (page, more) => ({
    route,
    ...(method === 'POST' ? { method, body: { page } } : { params: { page } }),
    ...more,
  });
  const asked = { strategy: 'fromParam', key: 'page' };
  return [
    { trigger: { route: `/start/${name}/:page` }, targets: [target(asked)] },
    { trigger: { route: `/chain/${name}/:page` }, targets: [target(asked, { follow: 1 })] },
    { trigger: { method, route }, targets: [target({ strategy: 'fromBody', path: '$.next' })] },
  ];
});

/**
 * Two web instances and two workers on Redis, or the one embedded instance. They serve whichever
 * `World` is put in `stage.world`, so that one start-up does for many runs.
 */
export async function startStage(backend) {
  const stage = {};
  const reading = new AsyncLocalStorage();

  // No client can see that its request has begun to wait, and the next command must come after.
  mutate(Waiters.prototype, 'wait', (wait, ...args) => {
    stage.world.waits(reading.getStore());
    return wait(...args);
  });
  // Nor can it see that a chain is about to go on.
  mutate(Planner.prototype, 'follow', (follow, ...args) =>
    stage.world.follows(reading.getStore(), follow(...args)),
  );
  // Runs that stand at gates look like overload, and the next command waits for every prefetch to start.
  const room = vi.spyOn(Limiter.prototype, 'room', 'get').mockImplementation(function () {
    return this.slots.size;
  });
  onTestFinished(() => room.mockRestore());

  function auth(req, res, next) {
    req.credential = (req.headers.authorization ?? req.headers.cookie).replace(/^\w+[ =]/, '');
    req.user = stage.world.sessions.get(req.credential);
    if (req.user) next();
    else res.sendStatus(401);
  }

  const site = await startSite(
    { backend },
    { rules: { rules }, userRate: 10_000, governor: false },
    (app, prefetch) => {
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
      const pageOf = (req) => req.params.page ?? req.body.page;
      const TAGGING = {
        option: { tags: (req) => [`page:${pageOf(req)}`] },
        response: { tagsFrom: { page: '$.page' } },
        handler: {},
      };

      for (const [name, { method, route, tagging }] of Object.entries(STYLES)) {
        for (const start of ['start', 'chain'])
          app.get(`/${start}/${name}/:page`, auth, prefetch.trigger(), (_req, res) => res.json({}));
        const asRead = method === 'POST' ? [express.json(), prefetch.readOnly()] : [];
        const target = prefetch.target(TAGGING[tagging]);
        app[method.toLowerCase()](route, asRead, arrive, auth, target, async (req, res) => {
          const { actor, user, credential } = req;
          const page = pageOf(req);
          const body = await stage.world.handle(actor, { user: user.name, credential, page });
          if (tagging === 'handler') prefetch.tag(req, `page:${page}`);
          res.status(body ? 200 : 500).json(body);
        });
      }
      app.post('/save', auth, async (req, res) => {
        await stage.world.save(stage.world.history.changes[req.headers['x-change']]);
        res.json({});
      });
      app.post('/logout', auth, (req, res) => {
        stage.world.sessions.delete(req.credential);
        req.user = undefined;
        res.json({});
      });
    },
  );
  if (backend !== 'embedded') await site.addWorker();
  return Object.assign(stage, { webs: [site, await site.another()] });
}

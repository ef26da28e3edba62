import type { RequestHandler } from 'express';
import { isUnusual } from './bypass.js';
import type { Context } from '../middleware/context.js';
import { TargetRequest, setStatus } from './target-request.js';
import type { Route } from '../adapters/express/layers.js';
import { markOf, marked } from '../request/marks.js';
import type { Policy } from '../request/policy.js';
import { produce } from './prefetch.js';
import { serve } from './serve.js';
import { peekVisit } from '../request/state.js';

const NOT_ATTACHED =
  'target() and cache() do nothing until attach(app) is called, before the routes: without it, writes would go unseen.';

function isOnRoute(route: Route | undefined, policy: Policy): boolean {
  return (route?.stack ?? [])
    .map(markOf)
    .some((mark) => mark?.kind === 'target' && mark.policy === policy);
}

export function createTarget(context: Context, policy: Policy): RequestHandler {
  context.hasTargets = true;
  if (policy.caching) context.timesRequests = true;

  return marked({ kind: 'target', policy }, function forefetchTarget(req, res, proceed) {
    const visit = peekVisit(req);
    if (visit?.watch) visit.watch.paused = true;
    const next = () => {
      if (visit?.watch) visit.watch.paused = false;
      proceed();
    };

    if (!context.routes.app) context.log.write('error', 'not attached', NOT_ATTACHED);
    const place = context.routes.app && !isUnusual(req) && context.routes.placeOf(req, policy);
    // Of two on one request, the inner one decides: it is the one that comes after auth.
    if (place && place.policy && place.policy !== policy && !visit?.abandon) return next();
    visit?.abandon?.();

    if (visit?.run) {
      if (!place) return visit.run.finish({ kind: 'skipped', reason: 'not-a-target' });
      visit.behindMount = !isOnRoute(req.route as Route | undefined, policy);
      visit.run.onFinish = undefined;
      const exchange = new TargetRequest(context, policy, place.route ?? '/*', req, res);
      return void produce(exchange, visit.run, next);
    }
    if (!place || place.exempt || visit?.exempt === true || context.closed) {
      setStatus(res, 'fwd=bypass');
      return next();
    }
    void serve(new TargetRequest(context, policy, place.route ?? '/*', req, res), place.triggers, next);
  });
}

import type { Application, RequestHandler } from 'express';
import type { Context } from './context.js';
import { isRouter, stackOf } from './routing/layers.js';
import { createWatcher } from './learn.js';
import { loosenRequests } from './request/loosen.js';
import { noteHeaders } from './request/received.js';
import { visitOf } from './request/visit.js';
import { watchWrites } from './writes/writes.js';

export function assertAttachable(app: Application, attached: Application | undefined): void {
  if (typeof app !== 'function' || typeof app.listen !== 'function') {
    throw new TypeError('forefetch: attach() takes the Express app, as in attach(express()).');
  }
  if (attached) {
    throw new Error('forefetch: attach() was called twice. Attach the outermost app, once.');
  }
  if (stackOf(app).some((layer) => layer.route ?? isRouter(layer))) {
    throw new Error(
      'forefetch: attach(app) came after a route or a router, whose writes it would not see. Call it before the routes.',
    );
  }
}

export function install(context: Context, app: Application, meetHints: RequestHandler): void {
  const watch = context.settings.learn ? createWatcher(context) : undefined;
  loosenRequests(app);
  app.use(function forefetch(req, res, next) {
    noteHeaders(req);
    if (context.timesRequests) visitOf(req).startedAt ??= context.store.now();
    watchWrites(context, req, res);
    watch?.(req, res);
    void meetHints(req, res, next);
  });
}

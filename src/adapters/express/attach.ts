import type { Application, NextFunction, Request, Response } from 'express';
import type { Engine } from '../../engine/engine.js';
import { wrap } from '../../http/wrap.js';
import { useDictionaryMode } from './dictionary-mode.js';
import { followTraces } from './dispatch.js';
import { hookRouter, hookRouters } from './layer-hook.js';
import { innerRouter, rootOf, routerOf, stackOf, type Describe, type Handle } from './layers.js';
import { ExpressRouter } from './router.js';
import { expressState } from './state.js';

export function assertAttachable(app: Application, attached: boolean): void {
  if (typeof app !== 'function' || typeof app.listen !== 'function') {
    throw new TypeError('forefetch: attach() takes the Express app, as in attach(express()).');
  }
  if (attached) {
    throw new Error('forefetch: attach() was called twice. Attach the outermost app, once.');
  }
  if (stackOf(app).some((layer) => layer.route ?? innerRouter(layer))) {
    throw new Error(
      'forefetch: attach(app) came after a route or a router, whose writes it would not see. Call it before the routes.',
    );
  }
}

/** Express 4 has no router before its first use, so a stand-in for the app makes one. */
function anyRouterOf(app: Application): Handle | undefined {
  if (!('lazyrouter' in app)) return routerOf(app);
  const standIn = Object.create(app) as Application & { lazyrouter(): void };
  standIn.lazyrouter();
  return routerOf(standIn);
}

/** Calls `listener` at the app's first request. False if requests do not come that way. */
function beforeFirstRequest(app: Application, listener: () => void): boolean {
  // Whatever touches it throws, so it can reach none of the app's code.
  const { proxy: probe, revoke } = Proxy.revocable({}, {});
  revoke();
  let [works, begun] = [false, false];
  wrap(
    app as unknown as { handle: unknown },
    'handle',
    (handle) =>
      function forefetchHandle(...args) {
        if (!begun) {
          if (args[0] === probe) return (works = true);
          begun = true;
          listener();
        }
        return handle.apply(this, args);
      },
  );
  try {
    (app as unknown as Handle)(probe, probe);
  } catch {
    // It went past the wrapper.
  }
  return works;
}

export function attach(engine: Engine, app: Application, describe?: Describe): void {
  const refuse = (fault: string) => engine.refuse('Express', fault);
  const prove = () => hookRouters(routerOf(rootOf(app)), refuse);
  engine.attach(new ExpressRouter(app, describe), app, prove);
  useDictionaryMode(app);

  const router = anyRouterOf(app);
  const fault = hookRouter(router);
  if (fault) refuse(fault);
  // As `app.use` now, but put off, so that the app can still change its routing settings.
  const position = router?.stack?.length;
  const useFromHere = () => {
    app.use(forefetch);
    const stack = stackOf(app);
    stack.splice(position ?? 0, 0, ...stack.splice(-1));
    prove();
  };
  if (position === undefined || !beforeFirstRequest(app, useFromHere)) {
    refuse('requests do not pass through app.handle');
    app.use(forefetch);
  }

  function forefetch(req: Request, res: Response, next: NextFunction): void {
    const state = expressState(req, res);
    const { run } = state;
    state.describe ??= describe;
    state.refuse = refuse;
    state.startTrace();
    if (run?.traces && !state.admits) followTraces(state, run, run.traces);
    engine.begin(state);
    const reading = engine.hints.readAhead(state);
    if (!reading) return next();
    // Express 4's parsers pass over a request with this flag, Express 5's over one that has ended.
    Object.assign(req, { _body: true });
    reading.then((goesOn) => goesOn && next(), next);
  }
}

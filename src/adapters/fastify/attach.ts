import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import type { Engine } from '../../engine/engine.js';
import { stop } from '../../engine/support.js';
import { aroundCall, subscribe } from '../../http/interceptor.js';
import type { Method } from '../../http/wrap.js';
import { isPreflight, type Run } from '../../jobs/run.js';
import { hasMark, isExempt, type Mark } from '../../request/router.js';
import { stateOf } from '../../request/state.js';
import { refuseEarlyAnswer } from '../early-answer.js';
import { preparePrefetch } from '../session-guard.js';
import {
  addFirst,
  allInstances,
  contextOf,
  hidesContext,
  hooksOf,
  REQUEST_HOOKS,
  type Hook,
} from './internals.js';
import type { Done } from './reply-stream.js';
import { FastifyRouter } from './router.js';
import { guardFastifySession, hideSessionId } from './session-guard.js';
import { FastifyState } from './state.js';
import { followAddHook, followRoute, marksIn } from './wrappers.js';

const BODY_HEADERS = ['content-type', 'content-length', 'transfer-encoding'];
const INSTRUMENTED = Symbol.for('forefetch.instrumented');

const fastifyState = (request: FastifyRequest) => stateOf(request) as FastifyState | undefined;

const stray = (run: Run, route = 'no route') =>
  stop(run, `it reached ${route}, which is not behind target() or cache()`);

function step(request: FastifyRequest, _reply: FastifyReply, done: () => void): void {
  fastifyState(request)?.step();
  done();
}

function onSend(request: FastifyRequest, _reply: FastifyReply, payload: unknown, done: Done): void {
  const state = fastifyState(request);
  // After `callNotFound()` the answer is another handler's, which has no target.
  if (!state || (state.abandon && contextOf(request) !== state.context)) return done(null, payload);
  if (state.run) hideSessionId(state);
  if (state.abandon && state.hooksLeft > 0) refuseEarlyAnswer(state);
  state.res.onSend(payload, done);
}

/**
 * Lets the engine look between a route's hooks, and keeps its handler from a stray prefetch. Fastify
 * shows a route's context only to a request, so the route's first one proves that this works.
 */
function instrument(first: FastifyRequest, gatesHandler: boolean, refuse: () => void): void {
  const context = contextOf(first);
  if (context && INSTRUMENTED in context) return;
  if (!context?.handler || REQUEST_HOOKS.some((name) => context[name] === undefined))
    return refuse();
  Object.defineProperty(context, INSTRUMENTED, { value: true });
  let left = REQUEST_HOOKS.flatMap((name) => context[name] ?? []).length;
  // The first hook is the engine's, and is already running.
  let lastHookRan = left <= 1;
  const stepping =
    (hook: Hook, hooksLeft: number): Hook =>
    (request, ...rest) => {
      const state = fastifyState(request);
      if (state) state.hooksLeft = hooksLeft;
      lastHookRan ||= hooksLeft === 0;
      state?.step();
      return hook(request, ...rest);
    };
  // In place: the first request is already running this list.
  for (const name of REQUEST_HOOKS)
    context[name]?.forEach((hook, at, all) => (all[at] = stepping(hook, --left)));
  const handler = stepping(context.handler, 0);
  context.handler = (request, reply) => {
    if (!lastHookRan) refuse();
    const state = fastifyState(request);
    const run = state?.run;
    return run && (run.finished || (gatesHandler && !run.taken))
      ? stray(run, state.route)
      : handler(request, reply);
  };
  if (first.routeOptions.handler !== context.handler) refuse();
}

/** False if the prefetch has come to a route that it may not enter. */
function admitPrefetch(engine: Engine, state: FastifyState, run: Run): boolean {
  const { routeLayer, route } = state;
  const isSeen = run.traces?.some(([step]) => step === route) === true;
  // Its hooks answer a preflight, or else a handler that is for nothing but OPTIONS.
  if (isPreflight(run)) run.taken = state.req.routeOptions.method === 'OPTIONS';
  else if (!routeLayer || isExempt(routeLayer) || !(isSeen || hasMark(routeLayer, 'target'))) {
    stray(run, route);
    return false;
  }
  preparePrefetch(state);
  guardFastifySession(state, () => {
    engine.refuse('@fastify/session', 'a prefetch cannot be kept from saving its sessions');
    stop(run);
  });
  const { reply, rawResponse } = state;
  // It leads to another handler, which has no target.
  aroundCall(reply, ['callNotFound'], (pass, args) =>
    run.taken ? pass(args) : (stray(run, 'the not-found handler'), reply),
  );
  // Node forgets the headers that only `writeHead` is given, and a replaced token shows in them.
  subscribe(rawResponse, { onHead: () => undefined });
  return true;
}

/** The engine's own handlers read their bodies themselves, with their own limits and errors. */
function skipBodyParsing(options: RouteOptions): void {
  const hidden = new WeakMap<object, object>();
  const hide = ({ raw }: FastifyRequest, _reply: unknown, payload: unknown, done: Done) => {
    const { headers } = raw;
    const sent = BODY_HEADERS.filter((name) => name in headers);
    hidden.set(raw, Object.fromEntries(sent.map((name) => [name, headers[name]])));
    for (const name of sent) delete headers[name];
    done(null, payload);
  };
  const restore = ({ raw }: FastifyRequest, _reply: unknown, done: () => void) => {
    Object.assign(raw.headers, hidden.get(raw));
    done();
  };
  Object.assign(options, {
    preParsing: [options.preParsing ?? [], hide].flat(),
    preValidation: [restore, options.preValidation ?? []].flat(),
  });
}

/**
 * Covers the whole app, whichever of its plugins `instance` is. A framework on top of Fastify gives
 * `declared`, the marks of the route that is being added: its targets are within its handlers, and
 * it stops a stray prefetch there itself.
 */
export function attach(engine: Engine, instance: FastifyInstance, declared?: () => Mark[]): void {
  const instances = allInstances(instance);
  const [app] = instances;
  const router = new FastifyRouter(app, declared);
  let works = true;
  const refusal = (fault: string) => () => {
    works = false;
    engine.refuse('Fastify', fault);
  };
  const refuseLists = refusal('its lists of hooks cannot be reordered');
  const refuseContext = refusal('the hooks and the handler of a route cannot be wrapped');

  function onRequest(request: FastifyRequest, reply: FastifyReply, done: () => void): void {
    let state = fastifyState(request);
    if (!state) {
      state = new FastifyState(request, reply);
      instrument(request, declared === undefined, refuseContext);
      if (state.run && !works) return stop(state.run);
      if (state.run && !admitPrefetch(engine, state, state.run)) return;
    }
    engine.begin(state);
    done();
  }

  function onRoute(this: FastifyInstance, options: RouteOptions): void {
    const marks = [options.preHandler ?? [], options.handler].flat().flatMap(marksIn(options));
    if (hasMark({ marks }, 'signal') || hasMark({ marks }, 'dashboard')) skipBodyParsing(options);
    router.add(this, options);
  }

  engine.attach(router, app);
  addFirst(app, 'onRequest', onRequest, refuseLists);
  addFirst(app, 'onSend', onSend, refuseLists);
  for (const one of instances) {
    hooksOf(one).onRoute?.unshift(followRoute);
    one.addHook('onRoute', onRoute);
    if (Object.hasOwn(one, 'addHook')) followAddHook(one, Reflect.get(one, 'addHook') as Method);
  }
  if (!hidesContext(app)) return;
  refuseContext();
  // A last look at who writes, before a logout's handler forgets that.
  app.addHook('onRoute', (options) => {
    options.preHandler = [options.preHandler ?? [], step].flat();
  });
}

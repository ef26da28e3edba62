import type { FastifyInstance, FastifyReply, FastifyRequest, RouteOptions } from 'fastify';
import type { Engine } from '../../engine/engine.js';
import { applyWriteHead } from '../../http/head.js';
import { wrap, type Method } from '../../http/wrap.js';
import type { Run } from '../../jobs/run.js';
import { hasMark, isExempt, type Mark } from '../../request/router.js';
import { stateOf } from '../../request/state.js';
import { refuseEarlyAnswer } from '../early-answer.js';
import { preparePrefetch } from '../session-guard.js';
import { allInstances, hooksOf, REQUEST_HOOKS, type Hook, type RouteContext } from './internals.js';
import type { Done } from './reply-stream.js';
import { FastifyRouter } from './router.js';
import { guardFastifySession, hideSessionId } from './session-guard.js';
import { FastifyState } from './state.js';
import { followAddHook, followRoute, marksIn } from './wrappers.js';

const BODY_HEADERS = ['content-type', 'content-length', 'transfer-encoding'];
const INSTRUMENTED = Symbol.for('forefetch.instrumented');

const fastifyState = (request: FastifyRequest) => stateOf(request) as FastifyState | undefined;

function stop(run: Run, route = 'no route'): void {
  const detail = `it reached ${route}, which is not behind target() or cache()`;
  run.finish({ kind: 'skipped', reason: 'not-a-target', detail });
}

function onSend(request: FastifyRequest, _reply: FastifyReply, payload: unknown, done: Done): void {
  const state = fastifyState(request);
  if (!state) return done(null, payload);
  if (state.run) hideSessionId(state);
  if (state.abandon && state.hooksLeft > 0) refuseEarlyAnswer(state);
  state.res.onSend(payload, done);
}

/** Lets the engine look between a route's hooks, and keeps its handler from a stray prefetch. */
function instrument(context: RouteContext, gatesHandler: boolean): void {
  if (Object.hasOwn(context, INSTRUMENTED)) return;
  Object.defineProperty(context, INSTRUMENTED, { value: true });
  const stepping =
    (hook: Hook, hooksLeft: number): Hook =>
    (request, ...rest) => {
      const state = fastifyState(request);
      if (state) state.hooksLeft = hooksLeft;
      state?.step();
      return hook(request, ...rest);
    };
  let left = REQUEST_HOOKS.flatMap((name) => context[name] ?? []).length;
  // In place: the first request is already running this list.
  for (const name of REQUEST_HOOKS)
    context[name]?.forEach((hook, at, all) => (all[at] = stepping(hook, --left)));
  const handler = stepping(context.handler, 0);
  context.handler = (request, reply) => {
    const { run, route } = fastifyState(request) ?? {};
    return run && (run.finished || (gatesHandler && !run.taken))
      ? stop(run, route)
      : handler(request, reply);
  };
  context.onSend = [onSend, ...(context.onSend ?? [])];
}

/** False if the prefetch has come to a route that it may not enter. */
function admitPrefetch(state: FastifyState, run: Run): boolean {
  const { routeLayer, route } = state;
  const isSeen = run.traces?.some(([step]) => step === route) === true;
  if (!routeLayer || isExempt(routeLayer) || !(isSeen || hasMark(routeLayer, 'target'))) {
    stop(run, route);
    return false;
  }
  preparePrefetch(state);
  guardFastifySession(state);
  const { reply, rawResponse } = state;
  // It leads to another handler, which has no target.
  wrap(
    reply,
    'callNotFound',
    (call) => () => (run.taken ? call.call(reply) : (stop(run, 'the not-found handler'), reply)),
  );
  // Node forgets the headers that only `writeHead` is given, and a replaced token shows in them.
  wrap(rawResponse, 'writeHead', (writeHead) => (...args) => {
    if (rawResponse.headersSent) return writeHead.apply(rawResponse, args);
    applyWriteHead(rawResponse, args);
    return writeHead.call(rawResponse, rawResponse.statusCode);
  });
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

  function onRequest(request: FastifyRequest, reply: FastifyReply, done: () => void): void {
    let state = fastifyState(request);
    if (!state) {
      state = new FastifyState(request, reply);
      instrument(state.context, declared === undefined);
      if (state.run && !admitPrefetch(state, state.run)) return;
    }
    engine.begin(state);
    done();
  }

  function onRoute(this: FastifyInstance, options: RouteOptions): void {
    const marks = [options.preHandler ?? [], options.handler].flat().flatMap(marksIn(options));
    if (hasMark({ marks }, 'signal') || hasMark({ marks }, 'dashboard')) skipBodyParsing(options);
    router.add(this, options);
  }

  for (const one of instances) {
    hooksOf(one).onRequest.unshift(onRequest);
    hooksOf(one).onRoute.unshift(followRoute);
    hooksOf(one).onRoute.push(onRoute);
    if (Object.hasOwn(one, 'addHook')) followAddHook(one, Reflect.get(one, 'addHook') as Method);
  }
  engine.attach(router, app);
}

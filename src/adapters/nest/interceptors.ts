// Interceptors run after guards. A target is the innermost of a route's, so that the others do on a
// hit what they do before the handler. A hit is a finished response, so one more interceptor, outside
// all others, keeps Nest from sending a second. Nest has no way to ask for either place, and only its
// consumer sees all of a request's interceptors, the request-scoped ones too. So that is wrapped.
import {
  Logger,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { EMPTY, Observable } from 'rxjs';
import { stop } from '../../engine/support.js';
import { wrap } from '../../http/wrap.js';
import type { Middleware } from '../../request/router.js';
import { stateOf, type RequestState } from '../../request/state.js';
import { onReplay } from '../../serve/hit.js';
import { planOf, type Declaration, type Plan } from './declarations.js';
import { isolated, sealResponse, valueOf, type Answer } from './wind-down.js';

export interface Platform {
  middlewareOf(declaration: Declaration): Middleware;
  run(middleware: Middleware, state: RequestState, next: () => void): void | Promise<void>;
  refuse(fault: string): void;
}

/** Nest's `InterceptorsConsumer`. */
export interface Consumer {
  intercept(...args: unknown[]): unknown;
  createContext(args: unknown[], instance: object, handler: object): ExecutionContext;
}

export const NOT_CONSUMED = 'its interceptors do not run through InterceptorsConsumer.intercept';
const NO_MODULE = '@Target() and @Cache() do nothing until ForefetchModule.forRoot() is imported.';

const stateIn = (context: ExecutionContext): RequestState | undefined =>
  context.getType() === 'http' ? stateOf(context.switchToHttp().getRequest()) : undefined;

/** What Nest waits for when the engine has answered, or has stopped a prefetch. */
const never = () => new Promise(() => undefined);

/** A global interceptor, which brings an app's engine to the wrapped consumer. That takes it out. */
export class EngineInterceptor implements NestInterceptor {
  constructor(readonly platform: Platform) {}

  /** Reached only if the wrapper was passed by. Writes still get their decorators. */
  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const state = stateIn(context);
    if (!state) return next.handle();
    this.platform.refuse(NOT_CONSUMED);
    state.step();
    await runBeforeTarget(this.platform, state, planOf(context));
    if (!state.run) return next.handle();
    stop(state.run);
    return never() as never;
  }
}

/** Added by the decorators, which cannot tell whether the module will be imported. */
export class ModuleCheck implements NestInterceptor {
  #warned = false;

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    if (!this.#warned && context.getType() === 'http' && !stateIn(context)) {
      this.#warned = true;
      new Logger('forefetch').warn(NO_MODULE);
    }
    return next.handle();
  }
}

async function runBeforeTarget(platform: Platform, state: RequestState, { before }: Plan) {
  for (const declaration of before) {
    if (state.run?.finished) return;
    await platform.run(platform.middlewareOf(declaration), state, () => undefined);
  }
}

/** False if the engine has answered in the handler's place. */
async function runTarget(platform: Platform, state: RequestState, { target, headers }: Plan) {
  let goesOn = false;
  await platform.run(platform.middlewareOf(target as Declaration), state, () => (goesOn = true));
  if (!goesOn) return false;
  // Nest has set these already, but they are the handler's.
  for (const name of headers) {
    const value = state.res.getHeader(name);
    if (value !== undefined) state.res.setHeader(name, value);
  }
  return true;
}

/** The app's interceptors, between the two of a target. */
function aroundTarget(
  others: NestInterceptor[],
  platform: Platform,
  state: RequestState,
  plan: Plan,
) {
  let answer: ReturnType<Answer>;
  const outermost: NestInterceptor = {
    intercept(_context, next) {
      const inner = next.handle();
      return new Observable((subscriber) =>
        inner.subscribe({
          next: (value) => answer ?? subscriber.next(value),
          error(error) {
            if (answer) return;
            state.noteFailure();
            subscriber.error(error);
          },
          complete: () => answer ?? subscriber.complete(),
        }),
      );
    },
  };
  const innermost: NestInterceptor = {
    async intercept(_context, next) {
      let body: Buffer | undefined;
      onReplay(state, (replayed) => (body = replayed));
      if (await runTarget(platform, state, plan))
        return state.scope?.follow?.(() => next.handle()) ?? next.handle();
      answer = { value: valueOf(state, body) };
      await sealResponse(state);
      return EMPTY;
    },
  };
  return [outermost, ...others.map((one) => isolated(one, () => answer)), innermost];
}

/** `consume` runs the handler inside these interceptors. Without any, Nest needs no Observable. */
async function runPlan(
  plan: Plan,
  state: RequestState,
  engines: EngineInterceptor[],
  others: NestInterceptor[],
  consume: (interceptors: NestInterceptor[]) => unknown,
): Promise<unknown> {
  // Versions and hosts let several handlers share one route.
  if (state.run && !plan.target) stop(state.run, 'its handler lacks @Target()');
  if (plan.before.length > 0)
    for (const { platform } of engines) await runBeforeTarget(platform, state, plan);
  if (state.run?.finished) return never();
  if (!plan.target) return consume(others);
  const { platform } = engines[0] as EngineInterceptor;
  if (others.length > 0) return consume(aroundTarget(others, platform, state, plan));
  if (!(await runTarget(platform, state, plan))) return never();
  try {
    const follow = state.scope?.follow;
    return await (follow ? follow(() => consume(others)) : consume(others));
  } catch (error) {
    state.noteFailure();
    throw error;
  }
}

const isEngine = (one: unknown) => one instanceof EngineInterceptor;

export function wrapConsumer(prototype: Consumer): void {
  wrap(
    prototype,
    'intercept',
    (inner) =>
      function intercept(...args) {
        const [all, given, instance, handler, , type] = args as [
          NestInterceptor[] | undefined,
          unknown[],
          object,
          object,
          unknown,
          string,
        ];
        const state = type === 'http' ? stateOf(Object(given[0]) as object) : undefined;
        const engines = state && all?.filter(isEngine);
        if (!state || !all || !engines?.length) return inner.apply(this, args);
        // Guards have run, and a logout is about to remove the user whom they found.
        state.step();
        const plan = planOf((this as Consumer).createContext(given, instance, handler));
        const others = all.filter((one) => !isEngine(one) && !(one instanceof ModuleCheck));
        const consume = (interceptors: NestInterceptor[]) =>
          inner.apply(this, args.with(0, interceptors));
        const isPlain = !plan.target && plan.before.length === 0 && !state.run;
        return isPlain ? consume(others) : runPlan(plan, state, engines, others, consume);
      },
  );
}

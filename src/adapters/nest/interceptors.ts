// Interceptors run after guards. A target is the innermost of a route's, so that the others do on a
// hit what they do before the handler. A hit is a finished response, so one more interceptor, outside
// all others, keeps Nest from sending a second.
import {
  Logger,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { InterceptorsConsumer } from '@nestjs/core/interceptors/interceptors-consumer.js';
import { EMPTY, NEVER, Observable } from 'rxjs';
import { wrap } from '../../http/wrap.js';
import type { Middleware } from '../../request/router.js';
import { stateOf, type RequestState } from '../../request/state.js';
import { onReplay } from '../../serve/hit.js';
import { declarationsOf, isTarget, type Declaration } from './declarations.js';
import { isolated, sealResponse, valueOf } from './wind-down.js';

export interface Platform {
  middlewareOf(declaration: Declaration): Middleware;
  run(middleware: Middleware, state: RequestState, next: () => void): void | Promise<void>;
}

interface Intercepted {
  platform: Platform;
  target: Declaration;
  /** Set once the engine has answered in the handler's place. */
  answer?: { value: unknown };
}

// Shared by all copies of this package: a library's decorators may come from another.
const INTERCEPTED = Symbol.for('forefetch.intercepted');
const ISOLATED = Symbol.for('forefetch.isolated');
type State = RequestState & { [INTERCEPTED]?: Intercepted; [ISOLATED]?: true };

const NO_MODULE = '@Target() and @Cache() do nothing until ForefetchModule.forRoot() is imported.';
/** Where Nest keeps what `@Header()` sets. */
const HEADERS = '__headers__';

const stateIn = (context: ExecutionContext): State | undefined =>
  context.getType() === 'http' ? stateOf(context.switchToHttp().getRequest()) : undefined;

export class OuterInterceptor implements NestInterceptor {
  constructor(private readonly platform: Platform) {}

  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const state = stateIn(context);
    if (!state) return next.handle();
    // Guards have run, and a logout is about to remove the user whom they found.
    state.step();
    const { platform } = this;
    const declarations = declarationsOf(context.getHandler(), context.getClass());
    const target = declarations.findLast(isTarget);
    // Versions and hosts let several handlers share one route.
    if (!target)
      state.run?.finish({
        kind: 'skipped',
        reason: 'not-a-target',
        detail: 'its handler lacks @Target()',
      });
    for (const declaration of declarations) {
      if (!isTarget(declaration) && !state.run?.finished)
        await platform.run(platform.middlewareOf(declaration), state, () => undefined);
    }
    if (state.run?.finished) return NEVER;
    if (!target) return next.handle();

    const intercepted: Intercepted = (state[INTERCEPTED] = { platform, target });
    const inner = next.handle();
    return new Observable((subscriber) =>
      inner.subscribe({
        next: (value) => intercepted.answer ?? subscriber.next(value),
        error: (error) => intercepted.answer ?? subscriber.error(error),
        complete: () => intercepted.answer ?? subscriber.complete(),
      }),
    );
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

export class TargetInterceptor implements NestInterceptor {
  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const state = stateIn(context);
    const intercepted = state?.[INTERCEPTED];
    if (!state || !intercepted) return next.handle();

    const { platform, target } = intercepted;
    let runs = false;
    let body: Buffer | undefined;
    if (state[ISOLATED]) onReplay(state, (replayed) => (body = replayed));
    await platform.run(platform.middlewareOf(target), state, () => (runs = true));
    if (!runs) {
      intercepted.answer = { value: valueOf(state, body) };
      if (state[ISOLATED]) await sealResponse(state);
      return EMPTY;
    }
    // Nest has set these already, but they are the handler's.
    for (const { name } of (Reflect.getMetadata(HEADERS, context.getHandler()) ?? []) as {
      name: string;
    }[]) {
      const value = state.res.getHeader(name);
      if (value !== undefined) state.res.setHeader(name, value);
    }
    return next.handle();
  }
}

const isOwn = (one: NestInterceptor) =>
  one instanceof OuterInterceptor || one instanceof ModuleCheck || one instanceof TargetInterceptor;

let isolating = false;

/** Only Nest's consumer sees all of a request's interceptors, the request-scoped ones too. */
export function isolateInterceptors(): void {
  const { prototype } = InterceptorsConsumer;
  if (isolating) return;
  isolating = true;
  wrap(
    prototype,
    'intercept',
    (consume) =>
      function intercept(...args) {
        const [all, [request]] = args as [NestInterceptor[] | undefined, unknown[]];
        const applies = all?.some((one) => one instanceof TargetInterceptor) && !all.every(isOwn);
        const state: State | undefined = applies ? stateOf(Object(request) as object) : undefined;
        if (all && state) {
          state[ISOLATED] = true;
          const answer = () => state[INTERCEPTED]?.answer;
          args[0] = all.map((one) => (isOwn(one) ? one : isolated(one, answer)));
        }
        return consume.apply(this, args);
      },
  );
}

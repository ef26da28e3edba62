// Interceptors run after guards. A target is the innermost of a route's, so that the others do on a
// hit what they do before the handler. A hit is a finished response and gives them no value, so one
// more interceptor, outside all others, unsubscribes from them.
import {
  Logger,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { EMPTY, NEVER, Observable } from 'rxjs';
import type { Middleware } from '../../request/router.js';
import { stateOf, type RequestState } from '../../request/state.js';
import { declarationsOf, isTarget, type Declaration } from './declarations.js';

export interface Platform {
  middlewareOf(declaration: Declaration): Middleware;
  run(middleware: Middleware, state: RequestState, next: () => void): void | Promise<void>;
}

interface Intercepted {
  platform: Platform;
  target: Declaration;
  unsubscribe?: () => void;
}

// Shared by all copies of this package: a library's decorators may come from another.
const INTERCEPTED = Symbol.for('forefetch.intercepted');
type State = RequestState & { [INTERCEPTED]?: Intercepted };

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
    return new Observable((subscriber) => {
      const subscription = inner.subscribe({
        next: (value) => subscriber.next(value),
        error: (error) => subscriber.error(error),
        complete: () => subscriber.complete(),
      });
      intercepted.unsubscribe = () => subscription.unsubscribe();
      return subscription;
    });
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
    await platform.run(platform.middlewareOf(target), state, () => (runs = true));
    if (!runs) {
      intercepted.unsubscribe?.();
      // An interceptor that awaits the value cannot be unsubscribed. This lets its `finally` run.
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

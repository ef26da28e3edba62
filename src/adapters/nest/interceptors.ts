// Interceptors run after guards. A target is the innermost of a route's, so that the others do on a
// hit what they do before the handler. A hit is a finished response and gives them no value, so one
// more interceptor, outside all others, unsubscribes from them.
import {
  Logger,
  type CallHandler,
  type ExecutionContext,
  type NestInterceptor,
} from '@nestjs/common';
import { NEVER, Observable } from 'rxjs';
import type { Middleware } from '../../request/router.js';
import { stateOf, type RequestState } from '../../request/state.js';
import { declarationsOf, isTarget, type Declaration } from './declarations.js';

export interface Platform {
  middlewareOf(declaration: Declaration): Middleware;
  run(middleware: Middleware, state: RequestState, next: () => void): void | Promise<void>;
}

interface Intercepted {
  platform: Platform;
  target: Declaration | undefined;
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

  intercept(context: ExecutionContext, next: CallHandler): Observable<unknown> {
    const state = stateIn(context);
    if (!state) return next.handle();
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
      if (!isTarget(declaration))
        void platform.run(platform.middlewareOf(declaration), state, () => undefined);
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

export class TargetInterceptor implements NestInterceptor {
  #warned = false;

  constructor(private readonly declaration: Declaration) {}

  async intercept(context: ExecutionContext, next: CallHandler): Promise<Observable<unknown>> {
    const state = stateIn(context);
    if (!state && context.getType() === 'http' && !this.#warned) {
      this.#warned = true;
      new Logger('forefetch').warn(NO_MODULE);
    }
    const intercepted = state?.[INTERCEPTED];
    if (!state || intercepted?.target !== this.declaration) return next.handle();

    const { platform } = intercepted;
    let runs = false;
    await platform.run(platform.middlewareOf(this.declaration), state, () => (runs = true));
    if (!runs) {
      intercepted.unsubscribe?.();
      return NEVER;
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

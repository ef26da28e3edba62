import type { ApplicationConfig, HttpAdapterHost } from '@nestjs/core';
import type { EngineMethods } from '../../engine/api.js';
import { createEngine, type Engine } from '../../engine/engine.js';
import type { EngineOptions } from '../../engine/options.js';
import type { DashboardOptions } from '../../monitor/dashboard/handler.js';
import type { CacheOptions, PlatformObject, TargetOptions } from './decorators.js';
import { EngineInterceptor } from './interceptors.js';
import { NestPlatform, type Handler } from './platform.js';
import type { GraphQLOptions } from '../../serve/graphql.js';
import type { SignalOptions } from '../../trigger/hints/options.js';

export type PrefetchOptions<Req = PlatformObject> = EngineOptions<Req>;

/** The engine, for Nest. Inject it wherever you need to invalidate, warm or look at figures. */
export class ForefetchService implements EngineMethods {
  declare readonly isPrefetch: EngineMethods['isPrefetch'];
  declare readonly invalidate: EngineMethods['invalidate'];
  declare readonly tag: EngineMethods['tag'];
  declare readonly values: EngineMethods['values'];
  declare readonly clear: EngineMethods['clear'];
  declare readonly warm: EngineMethods['warm'];
  declare readonly stats: EngineMethods['stats'];
  declare readonly on: EngineMethods['on'];
  declare readonly ready: EngineMethods['ready'];
  declare readonly idle: EngineMethods['idle'];
  declare readonly startWorker: EngineMethods['startWorker'];
  declare readonly close: EngineMethods['close'];
  readonly #engine: Engine;
  readonly #platform: NestPlatform;

  /** For `ForefetchModule` to call. */
  constructor(
    options: PrefetchOptions | undefined,
    host: HttpAdapterHost,
    config: ApplicationConfig,
    fault: string | undefined,
  ) {
    this.#engine = createEngine(options);
    this.#platform = new NestPlatform(this.#engine);
    Object.assign(this, this.#engine.methods);
    config.useGlobalInterceptors(new EngineInterceptor(this.#platform));
    // A testing module gets its adapter later, and a standalone application never does.
    const attach = () => {
      if (!host.httpAdapter || this.#engine.attached) return;
      this.#platform.attach(host.httpAdapter);
      if (fault) this.#platform.refuse(fault);
    };
    attach();
    // Not `host.init$`, which Nest has only since 11.1.4.
    const inherited = Object.getPrototypeOf(host) as object;
    Object.defineProperty(host, 'httpAdapter', {
      configurable: true,
      get: (): unknown => Reflect.get(inherited, 'httpAdapter', host),
      set(adapter: unknown) {
        Reflect.set(inherited, 'httpAdapter', adapter, host);
        attach();
      },
    });
  }

  /** This and the next three are for a route that no controller has, such as `GraphQLModule`'s. */
  graphql(options?: GraphQLOptions): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.graphql(options));
  }

  trigger(): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.trigger());
  }

  target<Req = PlatformObject>(options?: TargetOptions<Req>): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.target(options));
  }

  cache<Req = PlatformObject>(options?: CacheOptions<Req>): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.cache(options));
  }

  /** A page that shows what prefetching does. It takes GET and POST. */
  dashboard<Req = PlatformObject>(options: DashboardOptions<Req>): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.dashboard(options));
  }

  /** Answers with this process's metrics, as Prometheus text. */
  metrics(): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.metrics());
  }

  /** Answers `POST {"urls": [...]}` with 202, and prefetches them as the caller. With `deliver`, it streams them to `createClient()`. */
  signal(options?: SignalOptions): Handler {
    return this.#platform.handlerOf(this.#engine.middleware.signal(options));
  }

  /** Nest calls this once the server has closed. */
  onApplicationShutdown(): Promise<void> {
    return this.close();
  }
}

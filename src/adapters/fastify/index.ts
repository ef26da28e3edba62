import type { FastifyInstance, FastifyPluginCallback, FastifyReply, FastifyRequest } from 'fastify';
import type { EngineMethods } from '../../engine/api.js';
import { createEngine, mapMiddleware } from '../../engine/engine.js';
import type { EngineOptions } from '../../engine/options.js';
import type * as dashboard from '../../monitor/dashboard/handler.js';
import type * as caching from '../../request/caching-options.js';
import type * as policy from '../../request/policy.js';
import { attach } from './attach.js';
import { toFastify, type FastifyMiddleware } from './middleware.js';
import type { GraphQLOptions } from '../../serve/graphql.js';
import type { TagSource } from '../../serve/invalidates.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- any route's, on any server
type AnyRequest = FastifyRequest<any, any, any, any, any, any, any, any>;

export type PrefetchOptions<Req = FastifyRequest> = EngineOptions<Req>;
export type TargetOptions<Req = FastifyRequest> = policy.TargetOptions<Req, FastifyReply>;
export type CacheOptions<Req = FastifyRequest> = policy.CacheOptions<Req, FastifyReply>;
export type DashboardOptions<Req = FastifyRequest> = dashboard.DashboardOptions<Req>;
export type Replacer<Req = FastifyRequest> = caching.Replacer<Req, FastifyReply>;

/** `app.prefetch`: the engine, for Fastify. */
export interface Prefetch extends EngineMethods {
  /** A preHandler that queues one job after the response has finished, if a rule matches. */
  trigger: () => FastifyMiddleware;
  /** A preHandler that serves a prefetched response, once. Goes after auth. */
  target: <Req extends AnyRequest = FastifyRequest>(
    options?: TargetOptions<Req>,
  ) => FastifyMiddleware;
  /** A target that also stores live responses, and reuses them. On a route, or as a plugin's hook. */
  cache: <Req extends AnyRequest = FastifyRequest>(
    options?: CacheOptions<Req>,
  ) => FastifyMiddleware;
  /** A preHandler that exempts a route from its plugin's `cache()`, and from prefetching. */
  noCache: () => FastifyMiddleware;
  /** A preHandler that marks a POST that changes nothing, so that it invalidates nothing and can be a target. */
  readOnly: () => FastifyMiddleware;
  /** A preHandler that tells GraphQL queries, which are reads, from all else. Before `target()`. */
  graphql: (options?: GraphQLOptions) => FastifyMiddleware;
  /** A preHandler for a write: drops these tags before the client has the response. */
  invalidates: <Req = FastifyRequest>(tags: TagSource<Req>) => FastifyMiddleware;
  /** A handler that answers `POST {"urls": [...]}` with 202, and prefetches them as the caller. */
  signal: () => FastifyMiddleware;
  /** A handler for a page that shows what prefetching does. It takes GET and POST. */
  dashboard: <Req extends AnyRequest = FastifyRequest>(
    options: DashboardOptions<Req>,
  ) => FastifyMiddleware;
  /** A handler that answers with this process's metrics, as Prometheus text. */
  metrics: () => FastifyMiddleware;
}

declare module 'fastify' {
  interface FastifyInstance {
    prefetch: Prefetch;
  }
}

function register(app: FastifyInstance, given: PrefetchOptions): void {
  // Fastify's own options of `register`. `prefix` is both its and ours.
  const {
    logLevel: _level,
    logSerializers: _serializers,
    ...options
  } = given as Record<string, unknown>;
  if (app.hasDecorator('prefetch'))
    throw new Error('forefetch: the plugin was registered twice. Register it once, on the app.');
  const engine = createEngine(options);
  attach(engine, app);
  app.decorate('prefetch', Object.assign(engine.methods, mapMiddleware(engine, toFastify)));
  app.addHook('onClose', () => engine.methods.close());
}

const plugin: FastifyPluginCallback<PrefetchOptions> = (app, options, done) => {
  try {
    register(app, options);
  } catch (error) {
    return done(error as Error);
  }
  done();
};

/** Adds `app.prefetch`. Await its registration before the routes. */
export const forefetch: FastifyPluginCallback<PrefetchOptions> = Object.assign(plugin, {
  // What fastify-plugin would set: the decorator belongs to the app, not to a scope of its own.
  [Symbol.for('skip-override')]: true,
  [Symbol.for('fastify.display-name')]: 'forefetch',
  [Symbol.for('plugin-meta')]: { name: 'forefetch', fastify: '5.x' },
});

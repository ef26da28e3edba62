import type { FastifyInstance, FastifyPluginCallback, FastifyReply, FastifyRequest } from 'fastify';
import { createEngine, mapMiddleware } from '../../engine/engine.js';
import type { EngineOptions } from '../../engine/options.js';
import type * as dashboard from '../../monitor/dashboard/handler.js';
import type * as caching from '../../request/caching-options.js';
import type * as policy from '../../request/policy.js';
import { attach } from './attach.js';
import { toFastify, type FastifyMiddleware } from './middleware.js';
import type { MiddlewareMethods } from '../middleware-methods.js';
import type { TagSource } from '../../serve/invalidates.js';

// eslint-disable-next-line @typescript-eslint/no-explicit-any -- any route's, on any server
type AnyRequest = FastifyRequest<any, any, any, any, any, any, any, any>;

export type PrefetchOptions<Req = FastifyRequest> = EngineOptions<Req>;
export type TargetOptions<Req = FastifyRequest> = policy.TargetOptions<Req, FastifyReply>;
export type CacheOptions<Req = FastifyRequest> = policy.CacheOptions<Req, FastifyReply>;
export type DashboardOptions<Req = FastifyRequest> = dashboard.DashboardOptions<Req>;
export type Replacer<Req = FastifyRequest> = caching.Replacer<Req, FastifyReply>;

/** `app.prefetch`: the engine, for Fastify. Its middleware are preHandlers, unless they are called handlers. */
export interface Prefetch extends MiddlewareMethods<
  FastifyMiddleware,
  AnyRequest,
  FastifyRequest,
  FastifyReply
> {
  /** A preHandler for a write: drops these tags before the client has the response. */
  invalidates: <Req = FastifyRequest>(tags: TagSource<Req>) => FastifyMiddleware;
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

import type { EngineMethods } from '../engine/api.js';
import type { DashboardOptions } from '../monitor/dashboard/handler.js';
import type { CacheOptions, TargetOptions } from '../request/policy.js';
import type { GraphQLOptions } from '../serve/graphql.js';
import type { SignalOptions } from '../trigger/hints/options.js';

/** The engine, with middleware of type `M`. `Any` is any of a framework's typed requests, and `Plain` its default. */
export interface MiddlewareMethods<M, Any, Plain extends Any, Res> extends EngineMethods {
  /** Queues one job after the response has finished, if a rule matches. */
  trigger: () => M;
  /** Serves a prefetched response, once. Goes after auth. */
  target: <Req extends Any = Plain>(options?: TargetOptions<Req, Res>) => M;
  /** A target that also stores live responses, and reuses them. On a route, a router, a plugin or the app. */
  cache: <Req extends Any = Plain>(options?: CacheOptions<Req, Res>) => M;
  /** Exempts a route from an outer `cache()`, and from prefetching. */
  noCache: () => M;
  /** Marks a POST that changes nothing, so that it invalidates nothing and can be a target. */
  readOnly: () => M;
  /** Tells GraphQL queries, which are reads, from all else, which is a write. Before `target()`. */
  graphql: (options?: GraphQLOptions) => M;
  /** A handler that answers `POST {"urls": [...]}` with 202, and prefetches them as the caller. With `deliver`, it streams them to `createClient()`. Not a write. */
  signal: (options?: SignalOptions) => M;
  /** A handler for a page that shows what prefetching does, under any path. It takes GET and POST. */
  dashboard: <Req extends Any = Plain>(options: DashboardOptions<Req>) => M;
  /** A handler that answers with this process's metrics, as Prometheus text. */
  metrics: () => M;
}

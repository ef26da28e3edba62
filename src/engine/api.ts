import type { Application, Request, RequestHandler } from 'express';
import type { Duration } from '../config/units.js';
import type { DashboardOptions } from '../monitor/dashboard/handler.js';
import type { Selection } from './selection.js';
import type { CacheOptions, TargetOptions } from '../request/policy.js';
import type { EventName, Listener } from '../events/events.js';
import type { Stats } from '../monitor/types.js';
import type { WarmOptions, WarmSummary } from '../worker/warm/options.js';

export interface WorkerOptions {
  /** The most prefetches that run at once. Default: the engine's `concurrency`. */
  concurrency?: number;
}

export interface CloseOptions {
  /** How long running prefetches get to finish before they are aborted. Default: `timeout`. */
  drain?: Duration;
}

/** The engine. Its methods need no `this`, so they can be passed around. */
export interface Prefetch {
  /** Names the app that prefetches run through, and watches its writes. Before the routes. */
  attach: (app: Application) => void;
  /** Queues one job after the response has finished, if a rule matches. */
  trigger: () => RequestHandler;
  /** Serves a prefetched response, once. Goes after auth. */
  target: (options?: TargetOptions) => RequestHandler;
  /** A target that also stores live responses, and reuses them. On a route, a router or the app. */
  cache: (options?: CacheOptions) => RequestHandler;
  /** Exempts a route from an outer `cache()`, and from prefetching. */
  noCache: () => RequestHandler;
  /** Marks a POST that changes nothing, so that it invalidates nothing. */
  readOnly: () => RequestHandler;
  /** Answers `POST {"urls": [...]}` with 202, and prefetches them as the caller. Not a write. */
  signal: () => RequestHandler;
  /** A page that shows what prefetching does. Mount it with `app.use`, under any path. */
  dashboard: (options: DashboardOptions) => RequestHandler;
  /** A handler that answers with this process's metrics, as Prometheus text. */
  metrics: () => RequestHandler;
  /** True only for the engine's own requests. No header can make it true. */
  isPrefetch: (req: Request) => boolean;
  /** Drops entries, for every process, by the time it resolves. Rejects if that is not certain. */
  invalidate: (selection: Selection) => Promise<void>;
  /** Like `invalidate`, for all entries. */
  clear: () => Promise<void>;
  /** Fills entries ahead of traffic. A URL that fails is in the summary, and stops no other. */
  warm: (urls: string | Iterable<string | URL>, options?: WarmOptions) => Promise<WarmSummary>;
  /** The figures of all processes, and what is wrong. Without Redis in reach, this process's. */
  stats: () => Promise<Stats>;
  /** Listens in this process. Returns a function that removes the listener. */
  on: <Name extends EventName>(event: Name, listener: Listener<Name>) => () => void;
  /** Resolves once connected, however long that takes. Requests need not wait for it. */
  ready: () => Promise<void>;
  /** Resolves once nothing is queued or running, in any process. */
  idle: () => Promise<void>;
  /** Starts running jobs in this process. The embedded back end does so by itself. */
  startWorker: (options?: WorkerOptions) => Promise<void>;
  /** Drains and releases everything. Afterwards, the middleware passes requests through. */
  close: (options?: CloseOptions) => Promise<void>;
}

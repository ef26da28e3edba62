import type { MongoSource, PostgresSource } from '../config/backend.js';
import type { CdnOptions } from '../config/cdn.js';
import type { RedisSource } from '../config/redis-source.js';
import type { TrackOptions } from '../config/track.js';
import type { Database } from '../backends/database/contract.js';
import type { Store } from '../backends/store.js';
import type { Codec } from '../entries/codec.js';
import type { Logger } from '../events/log.js';
import type { RuleSource } from '../rules/index.js';
import type { Strategy } from '../rules/strategies/index.js';
import type { Duration, Size } from '../config/units.js';

export interface EngineOptions<Req> {
  /** A folder, a file, a rule set, or a list of them. Default `./rules`. */
  rules?: RuleSource;
  /** When false, every middleware passes through and nothing connects. Default `true`. */
  enabled?: boolean;
  /** In `shadow`, every client gets the live response, and entries are compared with it. Default `live`. */
  mode?: 'live' | 'shadow';
  /** The share of hits that is answered live and compared, such as 0.01. Default 0. */
  verify?: number;
  /** JSON paths and header names that may differ in a comparison: for all routes, or by route. */
  ignoreDifferences?: string | readonly string[] | Record<string, string | readonly string[]>;
  /** Redis as the back end. With none named, the queue, the worker and the store are in this process. */
  redis?: RedisSource;
  /** A separate Redis for the queue. Default: the same as `redis`. With `mongodb`, workers then run the jobs. */
  queueRedis?: RedisSource;
  /** PostgreSQL 13 or later as the back end: a URL, pg options or a `Pool`. Needs the `pg` package. */
  postgres?: PostgresSource;
  /** A SQLite file as the back end, for the processes of one host. Needs the `libsql` package. */
  sqlite?: string;
  /** MongoDB as the back end: a URL, or a `MongoClient` to copy. Needs the `mongodb` package. */
  mongodb?: MongoSource;
  /** A back end of your own; see docs/caching.md. */
  database?: Database;
  /** 32 characters or more; required with any back end but the embedded one. A list, newest first, rotates it. */
  secret?: string | readonly string[];
  /** The start of every Redis key, and of the names of tables, schemas and collections. Default `forefetch`. */
  prefix?: string;
  /** Names this deploy of the app. An entry is made and served only by processes of one version. */
  version?: string | number;
  /** Default `prefetch`. */
  queueName?: string;
  /** Splits the queue by owner, so that it spreads over a Cluster's nodes. Default 1; at most 64. */
  queueShards?: number;
  /** How long a prefetched response waits to be used. Default `60s`. */
  ttl?: Duration;
  /** The largest body that is stored, or read by a rule. Default 1 MiB. */
  maxSize?: Size;
  /** The most that the embedded store holds. Default 64 MiB, or four times `maxSize`. */
  maxMemory?: Size;
  /** Sent with each prefetch as `<header>: auto`. Default `Prefetch-Call`. */
  header?: string;
  /** The longest that one prefetch may run. Default `10s`. */
  timeout?: Duration;
  /** A job that has waited this long is dropped. Default `5s`. */
  deadline?: Duration;
  /** The longest that a request waits for one store call. Default `100ms`. */
  storeTimeout?: Duration;
  /** The most prefetches for one trigger. Default 20. */
  maxTargets?: number;
  /** The most jobs that may wait; the oldest make room. Default 10,000. */
  maxQueued?: number;
  /** Jobs a second for one user in one process, with bursts of four times that. Default 50. */
  userRate?: number;
  /** The most prefetches that run at once in one worker. Default 32. */
  concurrency?: number;
  /** The only cookies that count as credentials. Default: all but known noise. */
  sessionCookies?: string | readonly string[];
  /** Request headers that are part of every key, whether the app reads them or not. */
  vary?: string | readonly string[];
  /** Headers that never change a response, in any letter case. A final `*` matches any ending. */
  ignoreHeaders?: string | readonly string[];
  /** Cookies that never change a response. A final `*` matches any ending. */
  ignoreCookies?: string | readonly string[];
  /**
   * How far the app's read replicas can be behind. For this long after a write or an invalidation,
   * nothing that it touches is stored. Default 0.
   */
  replicaLag?: Duration;
  /**
   * The user behind a request. Default: an id in `req.user`, `req.auth` or the session, such as
   * `req.user.id`, `req.auth.sub`, `req.user.userId` or `req.session.user.id`.
   */
  identify?: (req: Req) => string | number | null | undefined;
  /** Custom strategies, by the name that rules use. */
  strategies?: Record<string, Strategy>;
  /** Holds entries in place of the built-in store. */
  store?: Store;
  /** The CDN in front of routes with `cdn: true`: a preset, or `{ header, purge }`. */
  cdn?: CdnOptions;
  /** Compresses bodies. Default: Brotli, from 1 kB up. */
  codec?: Codec;
  /** Watches traffic and prefetches what is likely to come next, without rules. Default `false`. */
  learn?: boolean;
  /**
   * Throttles a source of prefetches once less than `threshold` (0.1) of its last `sample` (200) or
   * more were used, and keeps the time of unused prefetches within `budget` (0.5) times that of
   * clients' requests. Default `true`.
   */
  governor?: boolean | { threshold?: number; sample?: number; budget?: number };
  /**
   * Watches the app's database drivers, so that entries take their tags from what they read, and
   * writes drop them: `track: [pg]`. Default: none.
   */
  track?: readonly object[] | TrackOptions;
  /** Finds out why each request missed, at the cost of round trips. For development. Default `false`. */
  debug?: boolean;
  /** Anything with pino's `warn` and `error`. Default: the console. */
  logger?: Logger;
}

import type { BackendName } from '../config/backend.js';
import type { Problem } from '../events/problems.js';

export type { Problem };

/** Totals over all processes. Times are in milliseconds. */
export interface Counts {
  /** How often a rule fired, a hint came, or the like. */
  triggers: number;
  /** Handler runs that the engine started: `used + waiting + unused`. */
  prefetches: number;
  /** Prefetches that answered a request. */
  used: number;
  /** Prefetches that are stored, and have neither been used nor run out. */
  waiting: number;
  /** Wasted prefetches: they could not be stored, or ran out before anyone asked. */
  unused: number;
  hits: number;
  joins: number;
  /** For a rule or a target: the misses of the routes that it leads to. */
  misses: number;
  /** The waiting that hits and joins were spared. */
  savedMs: number;
  /** The handler time of unused prefetches. */
  wastedMs: number;
  /** The handler time of waiting prefetches: the most that they can still waste. */
  waitingMs: number;
  /** The waiting that would-be hits would have been spared, in shadow mode or under `verify`. */
  withheldMs: number;
  /** Each by reason. */
  missed: Record<string, number>;
  dropped: Record<string, number>;
  skipped: Record<string, number>;
  uncacheable: Record<string, number>;
  failed: Record<string, number>;
}

export interface TargetStats extends Counts {
  route: string | undefined;
  /** The position among its rule's targets, from 0. */
  target: number | undefined;
  /** Set on the row that counts this target's prefetches within chains, which are judged apart. */
  chained?: boolean;
  /** These four are as its rule has them, and absent where it has not. */
  early?: boolean;
  follow?: number;
  method?: string;
  operation?: string;
  throttled: boolean;
}

export interface RuleStats extends Counts {
  rule: string;
  kind: 'rule' | 'hint' | 'learned' | 'warm' | 'refresh' | 'async';
  /** The route pattern that it starts from. */
  trigger: string | undefined;
  /** The trigger's method, unless that is GET, and its GraphQL operation. */
  method?: string;
  operation?: string;
  /** What a written rule prefetches, whether or not it has fired. A `url` target has no route. */
  leadsTo?: Pick<TargetStats, 'route' | 'method' | 'operation'>[];
  /** True if any of its targets is. */
  throttled: boolean;
  targets: TargetStats[];
}

/** What shadow mode and `verify` have shown of one route. */
export interface ProofStats {
  /** Would-be hits: requests that an entry could have answered, and the handler did. */
  withheld: number;
  /** The share of requests that an entry answered or could have, and the waiting that this spares. */
  hitRate: number;
  savedMs: number;
  /** Prefetches that have spared no handler run. Once entries are served, only `unused` ones stay so. */
  extraRuns: number;
  compared: number;
  mismatches: number;
  /** The most frequent first. A name is a JSON path, a header's name, or `:status`. */
  differences: { name: string; count: number; always: boolean }[];
}

export interface RouteStats extends Counts {
  route: string;
  /** Absent unless shadow mode or `verify` has been at work on the route. */
  proof?: ProofStats;
}

export interface RecentEvent {
  /** Milliseconds since 1970. */
  at: number;
  event: 'miss' | 'uncacheable' | 'failed';
  rule: string | undefined;
  route: string | undefined;
  /** Without its query. */
  path: string | undefined;
  reason: string;
  detail: string | undefined;
}

export interface ChainStep {
  /** 0 if a client's request started it. Otherwise it follows from the last step of a lesser depth. */
  depth: number;
  rule: string;
  method: string;
  /** Without its query. */
  path: string;
  operation: string | undefined;
  early: boolean;
  /** When its handler began, or it ended without one, from the time that its job was queued. */
  startMs: number;
  handlerMs: number;
  outcome: 'stored' | 'uncacheable' | 'skipped' | 'dropped' | 'failed';
  reason: string | undefined;
}

/** A job in which one prefetch led to another. */
export interface RecentChain {
  at: number;
  /** How many it started. `steps` has the first 20. */
  prefetches: number;
  steps: ChainStep[];
}

/** Equal steps, oldest first. The last is still under way. */
export interface Timeline {
  stepMs: number;
  points: { at: number; savedMs: number; wastedMs: number }[];
}

export interface TrackedRoute {
  route: string;
  /** Its responses that were given tags, to be stored. */
  entries: number;
  /** With how many of those read each. `*` is the whole database, for a read that is not understood. */
  tables: { table: string; entries: number }[];
}

export interface DroppingWrite {
  /** Without its values. */
  statement: string;
  /** Entries that a lookup found outdated by it. */
  dropped: number;
  /** For what looks like a session table, a last-seen column or a counter: the option, and its price. */
  ignore?: { line: string; caveat: string };
}

export interface ReuseStats {
  /** Queries that were answered from a stored result, and the milliseconds that this saved. */
  reused: number;
  savedMs: number;
  /** Queries that went to the database because no stored result held. */
  queried: number;
  /** Queries that shadow mode or `verify` sent all the same, the time they took, and how many differed. */
  compared: number;
  withheldMs: number;
  mismatches: number;
}

/** Statements that `track` has seen. The first three are all that the app made, also those that `reuse` answered. */
export interface QueryStats {
  /** Made by clients' requests. */
  live: number;
  /** Made by prefetches, their middleware included. */
  prefetched: number;
  /** Made outside any request, or through a batcher or a queue that hides whose they are. */
  untraced: number;
  /** Those that hits and joins were spared, and that would-be hits would have been. */
  saved: number;
  withheld: number;
}

/** What `track` has seen. Each list has the most frequent first. */
export interface TrackStats {
  routes: TrackedRoute[];
  writes: DroppingWrite[];
  /** Entries dropped by writes that are not listed, or that the process of the lookup did not know. */
  droppedByOthers: number;
}

export interface Stats {
  at: number;
  backend: BackendName;
  /** `shadow` if any process is in shadow mode. */
  mode: 'live' | 'shadow';
  /** True if any process has `debug`. */
  debug: boolean;
  /** Errors first. */
  problems: Problem[];
  totals: Counts;
  rules: RuleStats[];
  routes: RouteStats[];
  /** Absent until a process with `track` has stored an entry. */
  track?: TrackStats;
  /** Absent until a process with `track` has seen a request make one, or `reuse` has seen one. */
  queries?: QueryStats;
  /** Absent until a process with `track: { reuse }` has seen a read that it may reuse. */
  reuse?: ReuseStats;
  /** Responses that were sent ahead to pages, how many of them were used, and the bytes of all. Absent until one is. */
  delivery?: { sent: number; used: number; bytes: number };
  /** `waiting` counts jobs and `running` their batches; `oldestMs` is the longest wait so far. */
  queue: { waiting: number; running: number; oldestMs: number };
  /** How many prefetches all workers may run at once now, at most, and how many that has dropped. */
  limit: { current: number; concurrency: number; dropped: number };
  /** The share of the budget that the last minute has used; null if no worker has one. */
  budget: { used: number | null; dropped: number };
  /** Live processes that have the app attached, and those among them that run jobs. */
  processes: number;
  workers: number;
  /** `open` if it is open in any process. */
  breaker: 'open' | 'closed';
  /** Newest first. */
  recent: RecentEvent[];
  /** The last 5, newest first. */
  chains: RecentChain[];
  /** The last 10 minutes, the last hour and the last day. */
  timelines: Timeline[];
}

import type { Duration } from '../config/units.js';
import type { EventName, Listener } from '../events/events.js';
import type { Stats } from '../monitor/types.js';
import type { WarmOptions, WarmSummary } from '../worker/warm/options.js';
import type { Selection } from './selection.js';
import type { Values } from '../values/options.js';

export interface WorkerOptions {
  /** The most prefetches that run at once. Default: the engine's `concurrency`. */
  concurrency?: number;
}

export interface CloseOptions {
  /** How long running prefetches get to finish before they are aborted. Default: `timeout`. */
  drain?: Duration;
}

/** What an engine offers on every framework. These need no `this`, so they can be passed around. */
export interface EngineMethods {
  /** True only for the engine's own requests. No header can make it true. */
  isPrefetch: (req: object) => boolean;
  /** Drops entries, for every process, by the time it resolves. Rejects if that is not certain. */
  invalidate: (selection: Selection) => Promise<void>;
  /** Gives the response to this request more tags, from inside its handler. */
  tag: (req: object, ...tags: (string | readonly string[])[]) => void;
  values: Values;
  /** Like `invalidate`, for all entries. */
  clear: () => Promise<void>;
  /** Fills entries ahead of traffic. A URL that fails is in the summary, and stops no other. */
  warm: (urls: string | Iterable<string | URL>, options?: WarmOptions) => Promise<WarmSummary>;
  /** The figures of all processes, and what is wrong. With the back end out of reach, this process's. */
  stats: () => Promise<Stats>;
  /** Listens in this process. Returns a function that removes the listener. */
  on: <Name extends EventName>(event: Name, listener: Listener<Name>) => () => void;
  /** Resolves once connected, however long that takes. Requests need not wait for it. */
  ready: () => Promise<void>;
  /** Resolves once nothing is queued or running, in any process. */
  idle: () => Promise<void>;
  /** Starts running jobs in this process. Embedded and on SQLite, each process does so by itself. */
  startWorker: (options?: WorkerOptions) => Promise<void>;
  /** Drains and releases everything. Afterwards, the middleware passes requests through. */
  close: (options?: CloseOptions) => Promise<void>;
}

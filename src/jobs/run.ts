import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Unstorable } from '../entries/cacheability.js';
import type { KeyParts } from '../entries/key-parts.js';
import type { DropReason, Skip } from '../events/events.js';
import type { Caller } from './job.js';

/** One request that the engine means to make. */
export interface PrefetchRequest {
  rule: string;
  /** Its position among the rule's targets. */
  target?: number | undefined;
  /** The rule's pattern for it, where it has one. */
  route?: string | undefined;
  url: string;
  caller: Caller;
  /** Set by the rule. */
  headers?: Record<string, string>;
  cookies?: Record<string, string>;
  /** True when nobody has asked for it yet: a rule, a hint or a prediction thinks they will. */
  guess?: boolean;
  /** How likely a prediction is to come true. */
  chance?: number | undefined;
  /** Its rule has opted out of the governor. */
  ungoverned?: boolean;
  /** It is on a list to warm. */
  named?: boolean;
  /** A client polls for the response. */
  awaited?: boolean;
  /** The id of the entry that it refreshes. */
  replaces?: string | undefined;
  /** It replaces whatever entry is there. */
  renews?: boolean;
  /** A client with credentials missed a public entry, and could not fill it. */
  fills?: boolean;
  /** For `debug`: the target that it reaches notes the parts of its key in `traits`. */
  traced?: boolean;
  traits?: KeyParts;
  triggeredAt: number | undefined;
  queuedAt: number;
  expiresAt: number;
}

export type Outcome = { handlerMs?: number; detail?: string } & (
  | { kind: 'stored'; handlerMs: number; bytes: number; storedAt: number; expiresAt: number }
  | { kind: 'uncacheable'; reason: Unstorable; status: number }
  | { kind: 'skipped'; reason: Skip }
  | { kind: 'dropped'; reason: DropReason }
  | { kind: 'failed'; reason: 'timeout' | 'error' | 'closed' }
);

/** A prefetch under way: what passes between the worker and the middleware. */
export interface Run {
  readonly request: PrefetchRequest;
  /** On the store's clock. */
  readonly startedAt: number;
  /** Set by the target that answers for the outcome. */
  taken: boolean;
  finished: boolean;
  /** What an error that reached the end of the app said. */
  error?: string;
  /** The first call counts. */
  finish(outcome: Outcome): void;
  /** Called once, when the run has finished. */
  onFinish?: (() => void) | undefined;
}

/** What the worker must know of the target that a path leads to. */
export interface Destination {
  route: string;
  /** Only a request without credentials may fill it. */
  isPublic: boolean;
  timeout: number;
}

/** The app, as the worker sees it. */
export interface Host {
  /** A string says why no prefetch may go to that path. */
  destinationOf(path: string): Destination | string;
  handle(req: IncomingMessage, res: ServerResponse, run: Run): void;
}

/** Decides which prefetches are worth their cost. */
export interface Judge {
  admits(request: PrefetchRequest, route: string): boolean;
  /** The wait that it can be expected to save, in milliseconds. */
  worth(request: PrefetchRequest, route: string): number;
  ran(request: PrefetchRequest, route: string, outcome: Outcome): void;
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Unstorable } from '../events/reasons.js';
import type { KeyParts } from '../entries/key-parts.js';
import type { DropReason, Skip } from '../events/events.js';
import type { Caller } from './job.js';
import type { RequestBody } from '../http/request-body.js';
import type { Phase, TriggerSample } from '../rules/index.js';

/**
 * A request that the engine makes for a page, and for which no handler runs. It collects an entry for
 * delivery, uses one as the page has, or is the preflight that the page's own fetch would need.
 */
export interface Errand {
  kind: 'collect' | 'use' | 'preflight';
  /** Set once it has passed the route's auth. */
  admitted?: boolean;
  /** Set if the entry of a `collect` is passed over for its replacers. */
  hasReplacers?: boolean;
  /** Set once an entry has answered a `collect`. `dependsOn` takes a header's name. */
  found?: { freshUntil: number; dependsOn: (header: string) => boolean };
}

/** One request that the engine means to make. */
export interface PrefetchRequest {
  errand?: Errand;
  rule: string;
  /** Its position among the rule's targets. */
  target?: number | undefined;
  /** Its position among the requests of that target, unless it is the first. */
  item?: number | undefined;
  /** As its job has them. */
  client?: string | undefined;
  overShare?: boolean | undefined;
  /** Called once it has a slot, and is let through. */
  onRunning?: () => void;
  /** Called once a client is known to wait for it. */
  onJoined?: () => void;
  /** The rule's pattern for it, where it has one. */
  route?: string | undefined;
  url: string;
  /** Default `GET`. */
  method?: string | undefined;
  body?: RequestBody | undefined;
  /** A GraphQL query, which the planner turns into the method, URL and body. `variables` is JSON. */
  operation?: { name: string; document: string | undefined; variables: string };
  /** How many levels of a chain may follow from it. */
  follow?: number | undefined;
  /** The model chose it, and so chooses what follows. */
  learned?: boolean;
  /** Its job began while the trigger was still being answered. */
  early?: boolean;
  /** It follows from another prefetch. */
  chained?: boolean;
  /** A write after this time stops it. Default: the time that it starts. */
  since?: number;
  /** Tells its chain that it has started, or has its response. `since` is for those that follow. */
  onPhase?: (phase: Phase, sample: TriggerSample, since: number) => void;
  caller: Caller;
  /** Set by the rule. */
  headers?: Record<string, string> | undefined;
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
  /** For `debug`: the target that it reaches notes the parts of its key in `keyParts`. */
  traced?: boolean;
  keyParts?: KeyParts;
  triggeredAt: number | undefined;
  queuedAt: number;
  expiresAt: number;
}

/** A request before it has its job's caller and times. */
export type Wanted = Omit<PrefetchRequest, 'caller' | 'queuedAt' | 'expiresAt'>;

export type Outcome = { handlerMs?: number; detail?: string } & (
  | { kind: 'stored'; handlerMs: number; bytes: number; storedAt: number; expiresAt: number }
  | { kind: 'uncacheable'; reason: Unstorable; status: number }
  | { kind: 'skipped'; reason: Skip }
  | { kind: 'dropped'; reason: DropReason }
  | { kind: 'failed'; reason: 'timeout' | 'error' | 'closed' }
);

/** One prefetch of a job. */
export interface Started {
  request: PrefetchRequest;
  /** Never rejects. */
  outcome: Promise<Outcome>;
  endedAt?: number;
  /** The prefetch that it follows from, in a chain. */
  parent: PrefetchRequest | undefined;
  /** Whether it started with its trigger or parent, or after that one's response. */
  phase: Phase;
}

/** A prefetch under way: what passes between the worker and the middleware. */
export interface Run {
  readonly request: PrefetchRequest;
  /** Set if its target is known only from live requests: the steps that those took. */
  readonly traces: string[][] | undefined;
  /** On the store's clock. */
  readonly startedAt: number;
  /** Set by the target that answers for the outcome. */
  taken: boolean;
  finished: boolean;
  /** What an error that reached the end of the app said. */
  error?: string;
  /** Whether the app has changed the session that it loaded. */
  changedSession?: () => boolean;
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
  traces?: string[][];
}

export const isPreflight = (run: Run): boolean => run.request.errand?.kind === 'preflight';

export type Framework = 'express' | 'fastify' | 'nest';

/** The app, as the worker sees it. */
export interface Host {
  /** A string says why no prefetch may go to that path. */
  destinationOf(method: string, path: string): Destination | string;
  /** Hears of the targets that other processes have seen, if there can be any. Never rejects. */
  refresh: (() => Promise<void>) | undefined;
  routeOf(method: string, path: string): string | undefined;
  dispatch(req: IncomingMessage, res: ServerResponse, run: Run): void;
}

// Shared by all copies of this package that a process has loaded.
const RUN = Symbol.for('forefetch.run');
type Holder = { [RUN]?: Run; raw?: Holder };

export const setRun = (req: IncomingMessage, run: Run): unknown =>
  Object.defineProperty(req, RUN, { value: run });

/** Takes Node's request, or a framework's that wraps it as `raw`. */
export const runOf = (req: object): Run | undefined =>
  (req as Holder)[RUN] ?? (req as Holder).raw?.[RUN];

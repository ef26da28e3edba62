import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Unstorable } from '../events/reasons.js';
import type { BodyTap } from '../http/body-tap.js';
import type { Outgoing } from '../http/response.js';
import { pathOf } from '../http/url.js';
import { runOf, type Run } from '../jobs/run.js';
import type { RequestWatch } from './request-watch.js';
import type { RouterLayer } from './router.js';
import type { Operation } from '../graphql/request.js';
import type { RequestBodyTap } from '../http/request-body.js';
import type { Scope, Write } from '../track/scope.js';
import { MAX_LATE_TAGS } from '../entries/invalidation.js';

/** What every framework's request offers. It is also what the user's functions are given. */
export interface AppRequest {
  readonly headers: IncomingHttpHeaders;
  readonly originalUrl: string;
  readonly ip: string | undefined;
  readonly protocol: string;
  readonly hostname: string;
  readonly params?: unknown;
  body?: unknown;
}

/** How a live request came to a target, in the adapter's own words. */
export interface RouterTrace {
  /** The paths for which the same holds. Undefined if that is sure for this path alone. */
  pattern: string | undefined;
  steps: string[];
}

// Shared by all copies of this package that a process has loaded.
const STATE = Symbol.for('forefetch.request');
type Holder = { [STATE]?: RequestState; raw?: Holder };

/** Takes Node's request, or a framework's that wraps it as `raw`. */
export const stateOf = (req: object): RequestState | undefined =>
  (req as Holder)[STATE] ?? (req as Holder).raw?.[STATE];

/**
 * One request, as the engine's middleware see it. Each adapter answers the abstract members; the
 * fields are what those middleware tell each other.
 */
export abstract class RequestState {
  /** Set for the engine's own requests, and by nothing that a client can send. */
  readonly run: Run | undefined;
  /** Set once a session has been seen: its content then, and whether a prefetch tried to end it. */
  session: { loaded: string | undefined; destroyed: boolean } | undefined;
  /** Set if the response may be stored. */
  watch: RequestWatch | undefined;
  /** It has no `watch` for that reason. */
  expectedToHit = false;
  /** Set by the adapter when the handler does something that the response does not show yet. */
  unstorable: Unstorable | undefined;
  startedAt: number | undefined;
  /** It invalidates nothing, whatever its method. */
  readOnly = false;
  /** `readOnly()` or `graphql()` has said that it is a read, so it may be answered from an entry. */
  declaredRead = false;
  /** `graphql()` has said that it is a write, whatever its method. */
  isWrite = false;
  operation: Operation | undefined;
  bodyTap: RequestBodyTap | undefined;
  /** The part of `maxTargets` that learning has spent at its start. */
  learnedEarly: number | undefined;
  /** Tags of its response that `tag()`, values or the body have named. */
  lateTags: Set<string> | undefined;
  /** Called when there are new ones. */
  onTag: (() => void) | undefined;
  /** With `track`: what its queries are known by, and the first of them that wrote. */
  scope: Scope | undefined;
  wrote: Write | undefined;
  /** `graphql()` has the objects in its result tagged. */
  tagsEntities = false;
  exempt = false;
  /** An entry has answered it. */
  fromEntry = false;
  /** The triggers that have matched it: one for each engine. */
  armed: object[] | undefined;
  /** Set if prefetches may follow, from a rule or from learning. */
  trigger: { at: number; tap: BodyTap | undefined } | undefined;
  /** Makes an outer target give up its capture. */
  abandon: (() => void) | undefined;
  /** For a response that stays open, and so says nothing of the app's load. */
  stopTiming: (() => void) | undefined;
  #received: IncomingHttpHeaders | undefined;
  #onStep: (() => void) | undefined;

  constructor(
    readonly raw: IncomingMessage,
    readonly rawResponse: ServerResponse,
    readonly req: AppRequest,
    /** The framework's response, for the user's functions. */
    readonly reply: object,
  ) {
    this.run = runOf(raw);
    Object.defineProperty(raw, STATE, { value: this, configurable: true });
  }

  /** The response as the handler makes it, before anything that runs again on a hit. */
  abstract readonly res: Outgoing;
  /** The route that the request is in. Its pattern may lack the paths that it is mounted under. */
  abstract readonly routeLayer: RouterLayer | undefined;
  /** That route's whole pattern. */
  abstract readonly route: string | undefined;
  abstract readonly trace: RouterTrace;
  /** Sends a value as the framework would. */
  abstract send(body: unknown): void;
  /** The ETag that the framework would give a body. */
  etagOf?(body: Buffer): string | undefined;
  /** Tells of a body that is handed over whole, if `res` might never see it. */
  onWholeBody?(listener: (body: string | Buffer) => void): void;

  /** What middleware has put on the request. */
  field(name: 'user' | 'auth' | 'session'): unknown {
    // Each spelled out, so that V8 can remember that a request lacks it.
    const req = this.req as { user?: unknown; auth?: unknown; session?: unknown };
    return name === 'session' ? req.session : name === 'user' ? req.user : req.auth;
  }

  /** What else chose the handler, if the router read the request before the engine could watch. */
  get routedBy(): string | undefined {
    return undefined;
  }

  /** True once the app has given an answer of its own, as a timeout does during a lookup. */
  get isAnswered(): boolean {
    return this.rawResponse.writableEnded;
  }

  /** True if the middleware that has it is mounted on a path above the request's own. */
  get belowMount(): boolean {
    return false;
  }

  /** A client has sent it, or it stands for a page's use of a delivered response. */
  get isClients(): boolean {
    return !this.run || this.run.request.errand?.kind === 'use';
  }

  get method(): string {
    return this.raw.method ?? 'GET';
  }

  /** A HEAD goes to the GET's route. */
  get readMethod(): string {
    return this.method === 'HEAD' ? 'GET' : this.method;
  }

  get url(): string {
    return this.req.originalUrl;
  }

  get path(): string {
    return pathOf(this.url);
  }

  /** The headers as they came. Middleware may remove or rewrite one, and still act on what it read. */
  get received(): IncomingHttpHeaders {
    return this.#received ?? this.raw.headers;
  }

  /** The headers now, as a plain object for the engine to read: `received` itself, if they are the same. */
  currentHeaders(): IncomingHttpHeaders {
    const { watch, received } = this;
    const was = watch?.paused ?? false;
    if (watch) watch.paused = true;
    const { headers } = this.req;
    const names = Object.keys(headers);
    let same = names.length === Object.keys(received).length;
    for (const name of names) same &&= headers[name] === received[name];
    const current = same ? received : { ...headers };
    if (watch) watch.paused = was;
    return current;
  }

  /** It keeps one more than an entry takes, which is enough to refuse it. */
  addTags(names: Iterable<string>): void {
    const tags = (this.lateTags ??= new Set());
    const before = tags.size;
    for (const name of names) if (tags.size <= MAX_LATE_TAGS) tags.add(name);
    if (tags.size > before) this.onTag?.();
  }

  /** The handler has failed. If it has begun its response, an error handler may end that as if it were whole. */
  noteFailure(): void {
    if (this.rawResponse.headersSent) this.unstorable ??= 'incomplete';
  }

  noteHeaders(): void {
    this.#received ??= this.unwatched(() => ({ ...this.raw.headers }));
  }

  /** Runs the engine's own reading of the request, which says nothing about the response. */
  unwatched<T>(act: () => T): T {
    return this.watch ? this.watch.unwatched(act) : act();
  }

  /** Calls `listener` before each further middleware, hook or handler. */
  onStep(listener: () => void): void {
    const earlier = this.#onStep;
    this.#onStep = earlier ? () => (earlier(), listener()) : listener;
  }

  /** For the adapter to call. */
  step(): void {
    this.#onStep?.();
  }
}

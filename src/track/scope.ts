// Whose code is running. AsyncLocalStorage names another request, not none, when a batcher, a pool or
// a promise library runs queued work. So a scope is handed on only along native promises and by the
// drivers' own callbacks. Anything else runs in no scope, and its reads count for every request.
// Where a promise leads from one scope to another, the one that waited takes the other's reads too.
import {
  AsyncResource,
  executionAsyncId,
  executionAsyncResource,
  triggerAsyncId,
} from 'node:async_hooks';
import { promiseHooks } from 'node:v8';

/** Past these, a scope depends on all others, so that a chain of them is not kept alive. */
const MAX_SOURCES = 64;
const MAX_DEPTH = 8;
/** A request that has been open for this long is a stream. */
const LONGEST_MS = 600_000;
/** A handler may write after it has answered, so the hooks stay on for this long. */
const LINGER_MS = 5000;
const IN_REACTION = -1;

const open = new Set<Scope>();
const connections = new WeakSet<object>();
let current: Scope | undefined;
let enteredIn = IN_REACTION;
let reacting = false;
let lastClosedAt = 0;
let stopHooks: (() => void) | undefined;

/** Stands for a scope in what outlasts it, since the scope itself keeps its whole request alive. */
export interface Span {
  closedAt: number;
}

/** One request, or one load of a value. */
export class Scope {
  readonly openedAt = performance.now();
  readonly span: Span = { closedAt: Infinity };
  /** Nobody waits for it, as for a prefetch. */
  isBackground = false;
  /** The statements that are surely its own. A value's load adds its to the request that `countsFor` names. */
  queries = 0;
  countsFor: Scope | undefined;
  /** Told of each write that is surely its own, by the statement without its values. */
  onWrite: ((write: Write) => void) | undefined;
  /** When the oldest scope that it depends on was opened. */
  since = this.openedAt;
  /** Set if its writes are looked for in timers too. For a framework that calls the handler later. */
  follow: (<T>(work: () => T) => T) | undefined;
  #sources: Set<Scope> | 'all' | undefined;
  #depth = 0;

  constructor() {
    stopHooks ??= promiseHooks.createHook(HOOKS) as () => void;
    open.add(this);
  }

  /** Those whose reads it may have used, itself included. */
  get sources(): Set<Span> | 'all' {
    const found = new Set<Scope>([this]);
    for (const scope of found) {
      if (scope.#sources === 'all') return 'all';
      for (const source of scope.#sources ?? []) found.add(source);
    }
    return new Set([...found].map(({ span }) => span));
  }

  dependOn(other: Scope | 'all'): void {
    if (other === this) return;
    if (other !== 'all') {
      if (other.span.closedAt < this.openedAt) return;
      this.since = Math.min(this.since, other.since);
      if (this.#sources === 'all') return;
      this.#depth = Math.max(this.#depth, other.#depth + 1);
      const sources = (this.#sources ?? new Set<Scope>()).add(other);
      this.#sources = sources;
      if (sources.size <= MAX_SOURCES && this.#depth <= MAX_DEPTH) return;
    }
    this.#sources = 'all';
  }

  /** The running code is this scope's, whichever it seemed to be in. */
  enter(): void {
    const was = currentScope();
    if (was) this.dependOn(was);
    setScope(this);
  }

  close(): void {
    if (open.delete(this)) lastClosedAt = this.span.closedAt = performance.now();
  }
}

export interface Write {
  statement: string;
  /** What `ignore` would have to list. Empty if the statement is not understood. */
  names: string[];
}

/** The oldest first. */
export const openScopes: ReadonlySet<Scope> = open;

/** Nest runs each route in an AsyncResource of its own, made by the callback that was entered. */
const isNested = () =>
  enteredIn > 0 &&
  enteredIn === triggerAsyncId() &&
  executionAsyncResource() instanceof AsyncResource;

export const currentScope = (): Scope | undefined =>
  current && (enteredIn === IN_REACTION || enteredIn === executionAsyncId() || isNested())
    ? current
    : undefined;

/** Until the running callback ends, or the next call. Unlike `within`, it adds no frame to a stack. */
export function setScope(scope: Scope | undefined): void {
  current = scope;
  if (enteredIn !== IN_REACTION || !reacting) enteredIn = executionAsyncId();
}

export function within<T>(scope: Scope | undefined, work: () => T): T {
  const [before, beforeIn] = [current, enteredIn];
  setScope(scope);
  try {
    return work();
  } finally {
    current = before;
    enteredIn = beforeIn;
  }
}

/** For a callback that a pool or a driver keeps for later. */
export function bound<Args extends unknown[], Result>(
  callback: (...args: Args) => Result,
): (...args: Args) => Result {
  const scope = currentScope();
  return function (this: unknown, ...args) {
    return within(scope, () => callback.apply(this, args));
  };
}

/** A promise that gives one request a connection which another has released carries no data. */
export const noteConnection = (connection: object): void => void connections.add(connection);

/** While the hooks are on, every promise of the app pays for them. */
export function restIfIdle(lingerMs = LINGER_MS): void {
  // Some servers never tell of a response's end.
  for (const scope of open) {
    if (performance.now() - scope.openedAt < LONGEST_MS) break;
    scope.close();
  }
  if (open.size > 0 || performance.now() - lastClosedAt < lingerMs) return;
  stopHooks?.();
  stopHooks = current = undefined;
  reacting = false;
}

/** Returning another object from a constructor lets a subclass give it fields that nobody else sees. */
const Stamped = function (target: object) {
  return target;
} as unknown as new (target: object) => object;

class Stamp extends Stamped {
  #owner: Scope | undefined;
  #waiter: Scope | undefined;

  static #of(promise: object): Stamp {
    return #owner in promise ? promise : new Stamp(promise);
  }

  static init(this: void, promise: object, parent: Promise<unknown> | undefined): void {
    const scope = currentScope();
    if (!scope) return;
    Stamp.#of(promise).#owner = scope;
    if (!parent) return;
    const awaited = Stamp.#of(parent);
    const [owner, waiter] = [awaited.#owner, (awaited.#waiter ??= scope)];
    // In Knex's pool, a request that releases a connection listens to the promise of the next in line.
    if (waiter !== scope) handOver(parent, waiter, scope);
    if (owner && owner !== waiter) scope.dependOn(owner);
  }

  static settled(this: void, promise: Promise<unknown>): void {
    const scope = currentScope();
    if (!scope) return;
    const stamp = Stamp.#of(promise);
    const waiter = stamp.#waiter;
    if (!waiter) stamp.#owner = scope;
    else if (waiter !== scope) handOver(promise, scope, waiter);
  }

  static before(this: void, promise: object): void {
    current = #owner in promise ? promise.#owner : undefined;
    enteredIn = IN_REACTION;
    reacting = true;
  }
}

/** A hook is not given the value, so it is looked at in a microtask: at the latest, just after that of `to`. */
function handOver(promise: Promise<unknown>, from: Scope, to: Scope): void {
  const depend = (value: unknown) => connections.has(value as object) || to.dependOn(from);
  // Someone waits for it already, so this hides no unhandled rejection.
  within(undefined, () => void promise.then(depend, depend));
}

const HOOKS = {
  init: Stamp.init,
  settled: Stamp.settled,
  before: Stamp.before,
  after() {
    current = undefined;
    reacting = false;
  },
};

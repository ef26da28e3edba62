import { openScopes, type Scope, type Span } from './scope.js';

const MAX_READS = 10_000;
/** Work that a request joins may have read before it came. What is older counts as data from memory. */
const LOOK_BACK_MS = 5000;

export interface Read {
  /** Undefined if it may be anyone's. */
  readonly owner: Span | undefined;
  /** Its data is no older than this. Times are `performance.now()`. */
  readonly startedAt: number;
  endedAt: number;
  /** When the query began whose result it was given. */
  readonly reusedFrom?: number | undefined;
  /** Set if its tags depend on a catalog, which `confirm` brings up to date. */
  readonly source: { confirm(): Promise<unknown> } | undefined;
  addTags(tags: Set<string>): void;
}

/** The reads of the process, for as long as an open scope may have used them. */
export class ReadLog {
  readonly #running = new Set<Read>();
  /** In the order of their ends. */
  #ended: Read[] = [];
  /** Reads that ended before this may be missing. */
  #horizon = 0;
  /** When a read last ended with no scope open. */
  #unloggedAt = 0;

  start(read: Read): void {
    this.#running.add(read);
  }

  end(read: Read): void {
    this.#running.delete(read);
    read.endedAt = performance.now();
    if (openScopes.size === 0) this.#unloggedAt = read.endedAt;
    else if (this.#ended.push(read) > 2 * MAX_READS) this.#forget(MAX_READS);
  }

  /**
   * All that `scope` may have used. If it has none that ended after `busyFrom`, its data may have come
   * from another's in a way that no promise shows. Undefined if some have been forgotten.
   */
  readsOf(scope: Scope, busyFrom: number): Read[] | undefined {
    if (scope.openedAt < this.#horizon || scope.span.closedAt < this.#unloggedAt) return undefined;
    const from = Math.max(scope.since, scope.openedAt - LOOK_BACK_MS);
    const first = this.#ended.findLastIndex(({ endedAt }) => endedAt < from) + 1;
    const overlapping = [...this.#ended.slice(first), ...this.#running];
    const { sources } = scope;
    if (sources === 'all') return overlapping;
    // Work that outlives its request, such as a loop that it began, may serve any other.
    const own = overlapping.filter(
      ({ owner, endedAt }) => !owner || owner.closedAt < endedAt || sources.has(owner),
    );
    return own.some(({ endedAt }) => endedAt > busyFrom) ? own : overlapping;
  }

  sweep(): void {
    const [oldest] = openScopes;
    const needed = oldest ? oldest.openedAt - LOOK_BACK_MS : performance.now();
    this.#forget(this.#ended.findLastIndex(({ endedAt }) => endedAt < needed) + 1);
  }

  #forget(count: number): void {
    this.#horizon = this.#ended[count - 1]?.endedAt ?? this.#horizon;
    if (count > 0) this.#ended = this.#ended.slice(count);
  }
}

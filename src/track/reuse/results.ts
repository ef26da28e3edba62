import { setTimeout as sleep } from 'node:timers/promises';
import { LRUCache } from 'lru-cache';
import { finishesWithin } from '../../config/timing.js';
import type { ReuseSettings } from '../../config/track.js';
import type { Execution, Host } from '../database.js';
import type { Catalog, Reads } from '../effects.js';
import { within } from '../scope.js';
import { Account } from './account.js';
import type { Checks, Version } from './checks.js';

/** In bytes. A larger result is not kept. */
export const LARGEST_RESULT = 256 * 1024;
const OVERHEAD = 600;
const BYTES_A_TAG = 150;
/** A share of the lifetime. */
const RENEW_AT = 0.6;
const PROBE_MS = 250;
/** Another process's write has dropped its tags by then, if it is what made two answers differ. */
const SETTLE_MS = 500;

/** What a database has answered, in a form that can be given to any caller again. */
export interface Recording {
  readonly bytes: number;
  /** The same for two that have the same rows, in whatever order. */
  digest(): string;
}

/** A plain read, which its driver holds back until `send` or `replay` is called. */
export interface HeldRead<R extends Recording> {
  /** Everything that may alter the answer: the text, the values, and the connection's settings. */
  readonly key: string;
  /** The same object for statements that differ only in their values. */
  readonly shape: object;
  readonly execution: Execution<Catalog>;
  /** It has to reach the server, though its result may serve others. */
  readonly mustRun?: boolean;
  /** `done` is called before the app has the answer; without one if that cannot be given again. */
  send(done?: (recording: R | undefined) => void): void;
  replay(recording: R): void;
}

export interface ResultsParts {
  settings: ReuseSettings & { lifetime: number };
  checks: Checks;
  /** The longest that a read waits for an identical one. */
  timeout: number;
  /** True if this use is to be answered by the database, and compared. */
  compares(): boolean;
  onQueried(): void;
  onReused(savedMs: number): void;
  /** `differs` has the statement, if the stored result was wrong. */
  onCompared(savedMs: number, differs: { statement: string; ageMs: number } | undefined): void;
}

/** One run of a query, from when it is sent. */
class Result {
  readonly startedAt = performance.now();
  queryMs = 0;
  isRunning = true;
  recording: Recording | undefined;
  /** Undefined until the store has vouched for it, and if that has refused. */
  version: Version | undefined;
  /** Settle once the database has answered, and once the store has. */
  answered: Promise<unknown> | undefined;
  pinned: Promise<unknown> | undefined;

  /** `commits` counts this process's writes before it. */
  constructor(readonly commits: number) {}
}

/** The results of plain reads, in this process's memory, for as long as their tags hold. */
export class Results {
  readonly #results: LRUCache<string, Result>;
  readonly #accounts = new WeakMap<object, Account>();
  readonly #tables: Set<string> | undefined;
  #probedAt = 0;

  constructor(
    private readonly host: Pick<Host, 'drops' | 'ignored'>,
    private readonly parts: ResultsParts,
  ) {
    const { tables, maxMemory } = parts.settings;
    this.#tables = tables && new Set(tables.map((name) => name.toLowerCase().replace(/^.*\./, '')));
    this.#results = new LRUCache({
      maxSize: maxMemory,
      sizeCalculation: ({ recording, version }) =>
        OVERHEAD + (recording?.bytes ?? 0) + BYTES_A_TAG * (version?.tokens.length ?? 0),
    });
  }

  /** A statement that reads no table, such as a health check, is meant for the server. */
  allows(reads: Reads): boolean {
    if (reads === 'all' || reads.length === 0) return false;
    return reads.every(
      (read) =>
        !this.host.ignored.touches(read) && (this.#tables?.has(read.table.toLowerCase()) ?? true),
    );
  }

  /** Has it sent at once, unless there is a result that may serve. */
  answer<R extends Recording>(read: HeldRead<R>): void {
    const { checks, settings } = this.parts;
    const { drops } = this.host;
    const account = this.#accountOf(read);
    if (account.isPaused) return read.send();
    const now = performance.now();
    let result = this.#results.get(read.key);
    if (result && now - result.startedAt >= settings.lifetime) result = undefined;
    // An old result would leave a prefetched entry little life, and now it is renewed with nobody waiting.
    const isOld = result && now - result.startedAt > RENEW_AT * settings.lifetime;
    if (isOld && read.execution.owner?.isBackground) return this.#query(read, account, false);
    // It was too large, or failed, and nobody is to wait for the next like it.
    if (result && !result.isRunning && !result.recording) return this.#query(read, account, false);
    if (account.isQuickerThan(checks.usualMs)) return this.#bypass(read, account);
    if (result && read.mustRun) return read.send();
    if (!result || drops.isPending || (result.isRunning && result.commits !== drops.commits))
      return this.#query(read, account);
    if (this.parts.compares()) return this.#compare(read, account, result);
    within(undefined, () => void this.#reuse(read, account, result, now));
  }

  sweep(): void {
    const oldest = performance.now() - this.parts.settings.lifetime;
    for (const [key, { startedAt }] of this.#results.rentries() as Iterable<[string, Result]>) {
      if (startedAt > oldest) break;
      this.#results.delete(key);
    }
  }

  clear(): void {
    this.#results.clear();
  }

  #accountOf({ shape }: { shape: object }): Account {
    let account = this.#accounts.get(shape);
    if (!account) this.#accounts.set(shape, (account = new Account()));
    return account;
  }

  async #reuse<R extends Recording>(
    read: HeldRead<R>,
    account: Account,
    result: Result,
    arrivedAt: number,
  ): Promise<void> {
    const { checks, timeout, settings } = this.parts;
    if (result.pinned && !(await finishesWithin(timeout, result.pinned))) return read.send();
    const verdict = result.version ? await checks.check(result.version) : 'unknown';
    const isFresh = performance.now() - result.startedAt < settings.lifetime;
    if (verdict === 'holds' && isFresh) return this.#replay(read, account, result, arrivedAt);

    // A query that was sent after this read came is as good as its own, whatever was dropped since.
    const next = this.#results.peek(read.key);
    if (next && next.startedAt >= arrivedAt) {
      if (next.answered) await finishesWithin(timeout, next.answered);
      return next.recording ? this.#replay(read, account, next, arrivedAt) : read.send();
    }
    if (verdict === 'dropped') account.dropped();
    this.#query(read, account, result.recording !== undefined);
  }

  #replay<R extends Recording>(
    read: HeldRead<R>,
    account: Account,
    result: Result,
    arrivedAt: number,
  ): void {
    account.used();
    read.execution.read.reusedFrom = result.startedAt;
    this.parts.onReused(Math.max(0, result.queryMs - (performance.now() - arrivedAt)));
    // Outside any promise, so that what the app's listeners throw stays an exception.
    process.nextTick(() => read.replay(result.recording as R));
  }

  #query<R extends Recording>(read: HeldRead<R>, account: Account, isShared = true): void {
    const result = new Result(this.host.drops.commits);
    let answered = (): void => undefined;
    within(undefined, () => {
      result.answered = new Promise<void>((resolve) => (answered = resolve));
      result.pinned = result.answered.then(() => this.#pin(read, account, result, isShared));
    });
    if (isShared) this.#results.set(read.key, result);
    this.parts.onQueried();
    read.send((recording) => {
      result.isRunning = false;
      result.answered = undefined;
      result.recording = recording;
      result.queryMs = performance.now() - result.startedAt;
      if (recording) account.queried(result.queryMs);
      within(undefined, answered);
    });
  }

  async #pin(
    { key, execution }: Pick<HeldRead<Recording>, 'key' | 'execution'>,
    account: Account,
    result: Result,
    isListed: boolean,
  ): Promise<void> {
    const { source } = execution;
    const { drops } = this.host;
    if (result.recording) {
      const [{ catalog }, tags] = [source, new Set<string>()];
      execution.read.addTags(tags);
      const [version] = await Promise.all([
        this.parts.checks.pin([...tags], result.startedAt),
        source.confirmSoon(),
      ]);
      if (version === 'dropped') account.dropped();
      const isSound =
        catalog !== undefined && catalog === source.catalog && !drops.areDoubted(tags);
      if (typeof version === 'object' && isSound) result.version = version;
    }
    result.pinned = undefined;
    if (isListed && this.#results.peek(key) !== result) return;
    // Deleted first, or its size would not be taken again.
    this.#results.delete(key);
    if (result.version || !result.recording) this.#results.set(key, result);
  }

  /** The store is slower than this query. Now and then a result is kept all the same, which times the store. */
  #bypass<R extends Recording>(read: HeldRead<R>, account: Account): void {
    const now = performance.now();
    if (now - this.#probedAt < PROBE_MS) return read.send();
    this.#probedAt = now;
    this.#query(read, account);
  }

  #compare<R extends Recording>(read: HeldRead<R>, account: Account, stored: Result): void {
    const { checks } = this.parts;
    const holds = async () => {
      await Promise.all([stored.pinned, this.host.drops.pending]);
      return stored.version !== undefined && (await checks.check(stored.version)) === 'holds';
    };
    const judge = async (live: Recording, queryMs: number) => {
      const isLasting = await holds();
      const isSame = isLasting && live.digest() === stored.recording?.digest();
      if (isSame) {
        account.used();
        return this.parts.onCompared(queryMs, undefined);
      }
      if (this.#results.peek(read.key) === stored) this.#results.delete(read.key);
      if (!isLasting) return;
      const ageMs = performance.now() - stored.startedAt;
      await sleep(SETTLE_MS, undefined, { ref: false });
      if (await holds())
        this.parts.onCompared(0, { statement: read.execution.statement.describe(), ageMs });
    };
    const sentAt = performance.now();
    read.send(
      (live) => live && within(undefined, () => void judge(live, performance.now() - sentAt)),
    );
  }
}

import { LRUCache } from 'lru-cache';
import type { Invalidation, Versions } from '../backends/store.js';
import type { Hit } from '../entries/entries.js';
import type { Slot } from '../entries/key.js';
import type { Dated, Timed } from '../events/events.js';
import type { Label } from './tally.js';

const MAX_BYTES = 4 * 2 ** 20;
const MAX_NAMES = 50_000;
/** A request that comes later than this after an entry's end is not what it was stored for. */
const LATE_MS = 600_000;

export interface Prefetched {
  label: Label;
  url: string;
  lateTokens: readonly string[];
}

type Unused = Prefetched & Timed & { versions: Versions[]; turn: number };
type Stored = Dated & { unused?: Unused | undefined };
export type Cleared = Dated & Timed & { label: Label };

/** A store keeps no trace of an entry that has gone. This is what became of this process's own. */
export class RecentlyStored {
  readonly #entries = new LRUCache<string, Stored>({
    maxSize: MAX_BYTES,
    sizeCalculation: ({ unused }) =>
      200 + (unused ? 600 + unused.url.length + 50 * unused.lateTokens.length : 0),
  });
  /** Counts invalidations. Those below wait for `takeCleared`, so that no write pays for a search. */
  #turn = 0;
  #allAt = 0;
  readonly #names = new Map<string, number>();
  readonly #lengths = new Set<number>();
  #cleared: Cleared[] = [];

  /** `seesEveryUse` is false if another process may use an entry. Nothing is then taken for cleared. */
  constructor(
    private readonly seesEveryUse: boolean,
    private readonly now: () => number,
  ) {}

  add({ key, versions }: Slot, stored: Dated & Timed, prefetched?: Prefetched): void {
    const { storedAt, expiresAt, handlerMs } = stored;
    const before = this.#entries.peek(key);
    // A request that joined the run has been here first.
    if (before?.storedAt === storedAt && !before.unused) return;
    if (before) this.#check(before);
    const unused =
      prefetched && this.seesEveryUse
        ? { ...prefetched, handlerMs, versions, turn: this.#turn }
        : undefined;
    this.#entries.set(key, { storedAt, expiresAt, unused });
  }

  used({ key, first, entry: { head } }: Hit): void {
    if (!first) return;
    const expiresAt = head.once ? Infinity : head.usableUntil;
    this.#entries.set(key, { storedAt: head.storedAt, expiresAt });
  }

  /** For a miss: true if it is the first since that key's entry ran out. */
  hasExpired(key: string): boolean {
    const late = this.now() - (this.#entries.peek(key)?.expiresAt ?? Infinity);
    return late >= 0 && this.#entries.delete(key) && late < LATE_MS;
  }

  invalidated({ all, tokens, urlMarks }: Invalidation): void {
    if (!this.seesEveryUse) return;
    this.#turn += 1;
    if (all) this.#allAt = this.#turn;
    if (this.#names.size > MAX_NAMES) return;
    for (const token of tokens) this.#names.set(token, this.#turn);
    for (const { name, length } of urlMarks) {
      this.#names.set(name, this.#turn);
      this.#lengths.add(length);
    }
  }

  /** The unused prefetches that have been invalidated since the last call. */
  takeCleared(): Cleared[] {
    if (this.#allAt + this.#names.size > 0) this.#entries.forEach((one) => this.#check(one));
    const cleared = this.#cleared;
    [this.#cleared, this.#allAt] = [[], 0];
    this.#names.clear();
    this.#lengths.clear();
    return cleared;
  }

  #check(stored: Stored): void {
    const { unused, storedAt, expiresAt } = stored;
    if (!unused || this.now() >= expiresAt) return;
    const { label, handlerMs, versions, lateTokens, turn } = unused;
    const isDropped = (name: string) => (this.#names.get(name) ?? 0) > turn;
    const isHit = (one: Versions) =>
      one.tokens.some(isDropped) || [...this.#lengths].some((n) => isDropped(one.urlMark(n)));
    if (this.#allAt <= turn && !lateTokens.some(isDropped) && !versions.some(isHit)) return;
    stored.unused = undefined;
    this.#cleared.push({ label, handlerMs, storedAt, expiresAt });
  }
}

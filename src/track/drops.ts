import { setTimeout as sleep } from 'node:timers/promises';
import { within } from './scope.js';
import { coarsenDrops } from './tags.js';

/** Past this many tags, a write drops whole tables. */
export const MAX_DROPPED = 2000;
/** How long a statement whose answer was lost may still commit: if nobody can tell, and at most. */
const DOUBT_MS = { blind: 5000, longest: 60_000 };
const RECHECK_MS = { first: 20, longest: 1000 };

/** Delivers the tags that writes drop, and knows what has to wait for them. */
export class Drops {
  /** How many commits there have been that may have changed something. */
  commits = 0;
  readonly #pending = new Set<Promise<unknown>>();
  readonly #doubted = new Set<Set<string>>();
  #sending: Promise<unknown> | undefined;
  #next: { tags: Set<string>; sent: Promise<unknown> } | undefined;
  #closed = false;

  /** If `deliver` rejects, the store's guard owes the tags, and serves nothing until it has sent them. */
  constructor(private readonly deliver: (tags: string[]) => Promise<unknown>) {}

  get isPending(): boolean {
    return this.#pending.size > 0;
  }

  /** Resolves when every write that has committed so far has dropped its tags. Never rejects. */
  get pending(): Promise<unknown> | undefined {
    return this.#pending.size > 0 ? within(undefined, () => Promise.all(this.#pending)) : undefined;
  }

  /** Responses and lookups wait for `work`. */
  hold(work: () => Promise<unknown>): void {
    this.commits += 1;
    within(undefined, () => {
      const end = () => this.#pending.delete(done);
      const done: Promise<unknown> = work().then(end, end);
      this.#pending.add(done);
    });
  }

  /** Those that come while a call is under way share the next. Never rejects. */
  send(tags: Set<string>): Promise<unknown> {
    if (!this.#sending) return this.#call(tags);
    const gathered = this.#next?.tags ?? new Set<string>();
    for (const tag of tags) gathered.add(tag);
    this.#next ??= {
      tags: gathered,
      sent: this.#sending.then(() => {
        this.#next = undefined;
        return this.#call(gathered);
      }),
    };
    return this.#next.sent;
  }

  /** Drops `tags` again and again, for as long as their write may still commit. */
  doubt(tags: Set<string>, isOver: (() => Promise<boolean>) | undefined): void {
    const end = performance.now() + (isOver ? DOUBT_MS.longest : DOUBT_MS.blind);
    const repeat = async () => {
      this.#doubted.add(tags);
      for (let ms = RECHECK_MS.first, over = false; !over && !this.#closed; ms *= 1.5) {
        over = performance.now() > end || (await isOver?.().catch(() => false)) === true;
        await this.send(tags);
        if (!over) await sleep(Math.min(ms, RECHECK_MS.longest), undefined, { ref: false });
      }
      this.#doubted.delete(tags);
    };
    within(undefined, () => void repeat());
  }

  /** True if a write may yet outdate one of them, with nothing to tell when. */
  areDoubted(tags: Iterable<string>): boolean {
    for (const doubted of this.#doubted) for (const tag of tags) if (doubted.has(tag)) return true;
    return false;
  }

  async close(): Promise<void> {
    await this.pending;
    this.#closed = true;
  }

  #call(tags: Set<string>): Promise<unknown> {
    const end = () => {
      if (this.#sending === sending && !this.#next) this.#sending = undefined;
    };
    const few = tags.size > MAX_DROPPED ? coarsenDrops(tags) : tags;
    const sending: Promise<unknown> = this.deliver([...few]).then(end, end);
    return (this.#sending = sending);
  }
}

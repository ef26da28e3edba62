import type { Write } from '../track/scope.js';

const MAX_DROPS = 1000;
const MAX_TAGS = 20_000;
/** Until it is described, a write holds on to its values. */
const DESCRIBE_AFTER_MS = 30_000;

interface Drop {
  tags: Set<string>;
  at: number;
  write: Write | (() => Write);
}

const describe = (drop: Drop): Write =>
  typeof drop.write === 'function' ? (drop.write = drop.write()) : drop.write;

/** The last tracked writes of this process, by the tags that they dropped. */
export class RecentDrops {
  readonly #drops: Drop[] = [];
  readonly #newest = new Map<string, Drop>();
  #tags = 0;

  constructor(private readonly now: () => number) {}

  /** It is on the path of every write. */
  add(tags: Set<string>, write: () => Write): void {
    const drop = { tags, at: this.now(), write };
    for (const tag of tags) this.#newest.set(tag, drop);
    this.#drops.push(drop);
    this.#tags += tags.size;
    while (this.#drops.length > MAX_DROPS || this.#tags > MAX_TAGS) {
      const oldest = this.#drops.shift() as Drop;
      this.#tags -= oldest.tags.size;
      for (const tag of oldest.tags) if (this.#newest.get(tag) === oldest) this.#newest.delete(tag);
    }
  }

  /** The last write that dropped one of `tags`, unless that was before `since`. */
  find(tags: readonly string[], since: number): Write | undefined {
    let last: Drop | undefined;
    for (const tag of tags) {
      const drop = this.#newest.get(tag);
      if (drop && drop.at >= (last?.at ?? since)) last = drop;
    }
    return last && describe(last);
  }

  sweep(): void {
    const before = this.now() - DESCRIBE_AFTER_MS;
    for (const drop of this.#drops) {
      if (drop.at > before) return;
      describe(drop);
    }
  }
}

import { MAX_DROPS } from '../store.js';

/** When each of the latest tags was invalidated. A token forgets that within seconds. */
export class RecentDrops {
  readonly #times = new Map<string, number>();
  /** The latest time that has been forgotten. */
  #horizon = 0;

  add(names: readonly string[], now: number): void {
    for (const name of names) {
      this.#times.delete(name);
      this.#times.set(name, now);
    }
    for (const [name, at] of this.#times) {
      if (this.#times.size <= MAX_DROPS) break;
      this.#times.delete(name);
      this.#horizon = at;
    }
  }

  /** The latest time at which it may have been invalidated. */
  latest(name: string): number {
    return this.#times.get(name) ?? this.#horizon;
  }
}

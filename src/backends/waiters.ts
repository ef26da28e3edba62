import { LRUCache } from 'lru-cache';
import type { Settlement } from './store.js';

/** The requests of this process that wait for claims to end. */
export class Waiters {
  readonly #waiting = new Map<string, Set<(how?: Settlement) => void>>();
  // The news can outrun the reply that tells a request to wait for it.
  readonly #recent = new LRUCache<string, Settlement>({ max: 2000 });

  get awaited(): string[] {
    return [...this.#waiting.keys()];
  }

  wait(claim: string, ms: number): Promise<Settlement | undefined> {
    const known = this.#recent.get(claim);
    if (known) return Promise.resolve(known);
    const group = this.#waiting.get(claim) ?? new Set();
    this.#waiting.set(claim, group);
    return new Promise((resolve) => {
      const wake = (how?: Settlement) => {
        clearTimeout(timer);
        group.delete(wake);
        if (group.size === 0) this.#waiting.delete(claim);
        resolve(how);
      };
      const timer = setTimeout(wake, ms);
      group.add(wake);
    });
  }

  settle(claim: string, how: Settlement): void {
    this.#recent.set(claim, how);
    for (const wake of this.#waiting.get(claim) ?? []) wake(how);
  }

  releaseAll(): void {
    for (const claim of this.#waiting.keys()) this.settle(claim, 'released');
  }
}

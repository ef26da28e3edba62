import type { Invalidation } from '../backends/store.js';
import type { Purge } from '../cdn/keys.js';
import { routeShape } from '../http/url.js';
import type { History } from './history.js';
import { RecentlyStored } from './recently-stored.js';
import type { Tally } from './tally.js';

/**
 * Counts a cleared prefetch as wasted, and no longer as waiting. A process that has the store to
 * itself knows each entry. Processes that share one know only the counts of each route.
 */
export class Clearings {
  readonly stored: RecentlyStored;
  #routes: Set<string> | 'all' = new Set();
  #settling: Promise<void> = Promise.resolve();

  constructor(
    private readonly isShared: boolean,
    private readonly tally: Tally,
    private readonly history: History,
    now: () => number,
  ) {
    this.stored = new RecentlyStored(!isShared, now);
  }

  /** It may be on the path of a write. */
  note(invalidation: Invalidation, purge: Purge): void {
    this.stored.invalidated(invalidation);
    if (!this.isShared || this.#routes === 'all') return;
    if (purge === 'all') this.#routes = 'all';
    else for (const route of purge.routes ?? []) this.#routes.add(routeShape(route));
  }

  settleEntries(): void {
    for (const entry of this.stored.takeCleared()) {
      this.history.expect(this.tally.row(entry.label).name, -1, entry);
      this.history.wasted(entry.handlerMs);
    }
  }

  /** Call soon after `note`, since it also takes in what has been stored meanwhile. Never rejects. */
  settleRoutes(): Promise<void> {
    const routes = this.#routes;
    if (routes !== 'all' && routes.size === 0) return this.#settling;
    this.#routes = new Set();
    const settle = async () => {
      const rows = await this.tally.shared();
      await this.history.writeOff(
        (row) => routes === 'all' || routes.has(routeShape(rows.get(row)?.label.route ?? '')),
      );
    };
    return (this.#settling = this.#settling.then(settle).catch(() => undefined));
  }
}

import type { GovernorSettings } from '../../config/settings.js';
import type { Events } from '../../events/events.js';
import type { Label, Row, Tally } from '../../monitor/tally.js';
import type { Outcome, PrefetchRequest } from '../../jobs/run.js';
import { Account } from './account.js';

/**
 * A prefetch is held against its source once it has had this long to be used, or has expired. A
 * later use still counts, so under steady traffic the share is right whatever the think time.
 */
const SETTLE_MS = 3000;
/** Assumed of a handler that has not run yet. */
const UNKNOWN_HANDLER_MS = 100;

/** Throttles guesses that go unused, and tells what each is worth. Its figures cover all processes. */
export class Governor {
  readonly #accounts = new Map<Row, Account>();
  readonly #active = new Set<Account>();

  constructor(
    private readonly settings: GovernorSettings | null,
    private readonly tally: Tally,
    private readonly events: Events,
    private readonly now: () => number,
  ) {}

  /** In this process. */
  get throttled(): Label[] {
    return [...this.#accounts.values()].filter((one) => one.throttled).map(({ row }) => row.label);
  }

  admits(request: PrefetchRequest, route: string): boolean {
    return this.#accountOf(request, route).admits();
  }

  worth(request: PrefetchRequest, route: string): number {
    if (request.awaited) return Infinity;
    const { row, share } = this.#accountOf(request, route);
    const runs = row.total('prefetches');
    const handlerMs = runs > 0 ? row.total('handlerMs') / runs : UNKNOWN_HANDLER_MS;
    return handlerMs * (request.guess ? (request.chance ?? share) : 1);
  }

  ran(request: PrefetchRequest, route: string, outcome: Outcome): void {
    if (!outcome.handlerMs) return;
    const now = this.now();
    const due = outcome.kind === 'stored' ? Math.min(outcome.expiresAt, now + SETTLE_MS) : now;
    this.#accountOf(request, route).expect(due);
  }

  /** Flushes the tally, and judges the sources that have been busy by the totals that come back. */
  async review(): Promise<void> {
    const accounts = [...this.#active];
    for (const account of accounts) if (account.settle(this.now())) this.#active.delete(account);
    await this.tally.flush();
    const turned = accounts.flatMap((account) => {
      const verdict = account.judge();
      return verdict ? { row: account.row, throttled: account.throttled, verdict } : [];
    });
    if (turned.length === 0) return;
    // Together, so that both are of the same moment.
    const [waiting] = await Promise.all([this.tally.waiting(), this.tally.flush()]);
    for (const { row, throttled, verdict } of turned) {
      const { rule, route, target, chained } = row.label;
      const wastedMs = row.wastedMs(waiting?.get(row.name));
      const event = {
        rule,
        route,
        target,
        chained,
        ...verdict,
        savedMs: row.total('savedMs'),
        wastedMs,
      };
      if (throttled) this.events.emit('throttled', { ...event, reason: 'unused' });
      else this.events.emit('recovered', { ...event, reason: 'used' });
    }
  }

  #accountOf(request: PrefetchRequest, route: string): Account {
    const row = this.tally.row({
      rule: request.rule,
      route,
      target: request.target,
      chained: request.chained,
    });
    let account = this.#accounts.get(row);
    if (!account) {
      // The row that takes the overflow mixes many sources, and cannot be judged.
      const governed = request.guess && !request.ungoverned && row.label.route !== undefined;
      account = new Account(row, governed ? this.settings : null);
      this.#accounts.set(row, account);
    }
    this.#active.add(account);
    return account;
  }
}

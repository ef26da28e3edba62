import type { GovernorSettings } from '../../config/settings.js';
import type { Events } from '../../events/events.js';
import { isHint } from '../../jobs/job.js';
import type { Label, Row, Tally } from '../../monitor/tally.js';
import type { Outcome, PrefetchRequest } from '../../jobs/run.js';
import { Account } from './account.js';
import type { Budget } from './budget.js';

/**
 * A prefetch is held against its source once it has had this long to be used, or has expired. A
 * later use still counts, so under steady traffic the share is right whatever the think time.
 */
const SETTLE_MS = 3000;
/** A source is trusted for this many prefetches, and then judged by them. */
const TRIAL = 5;
const SURE = 0.8;
/** So that a source which the budget has no room for can still prove itself. */
const PROBE_EVERY_MS = 5000;
/** Assumed of a handler that has not run yet. */
const UNKNOWN_HANDLER_MS = 100;

/** Throttles guesses that go unused, and tells what each is worth. Its figures cover all processes. */
export class Governor {
  readonly #accounts = new Map<Row, Account>();
  readonly #active = new Set<Account>();
  #probedAt = 0;

  constructor(
    private readonly settings: GovernorSettings | null,
    readonly budget: Budget | undefined,
    private readonly tally: Tally,
    private readonly events: Events,
    private readonly now: () => number,
  ) {}

  /** The targets that this process throttles in every position, for clients within their share. */
  get throttled(): Label[] {
    const targets = new Map<string, Label | undefined>();
    for (const { throttled, row } of this.#accounts.values()) {
      const { rule, route, target, chained, overShare } = row.label;
      const key = JSON.stringify([rule, route, target, chained]);
      if (overShare || (throttled && targets.has(key))) continue;
      targets.set(key, throttled ? { rule, route, target, chained } : undefined);
    }
    return [...targets.values()].filter((label) => label !== undefined);
  }

  /** True while prefetches are asked for, or have yet to settle. */
  get isActive(): boolean {
    return this.#active.size > 0;
  }

  /** Why the prefetch is not to run, if it is not. */
  refusal(request: PrefetchRequest, route: string): 'throttled' | 'budget' | undefined {
    const account = this.#accountOf(request, route);
    if (!account.admits()) return 'throttled';
    if (account.settings && !this.#isAffordable(request, account)) return 'budget';
    account.admitted += 1;
    return undefined;
  }

  /** The time that it is expected to save; Infinity if it counts as the client's own request. */
  worth(request: PrefetchRequest, route: string): number {
    if (request.awaited) return Infinity;
    const account = this.#accountOf(request, route);
    const { row, judged } = account;
    const chance = request.guess ? account.chanceOf(request.chance) : 1;
    // The page that a client is loading is about to ask for it, so it adds no load.
    if ((request.learned ?? request.early) && judged >= TRIAL && chance >= SURE) return Infinity;
    const runs = row.total('prefetches');
    const handlerMs = runs > 0 ? row.total('handlerMs') / runs : UNKNOWN_HANDLER_MS;
    return handlerMs * chance;
  }

  ran(request: PrefetchRequest, route: string, outcome: Outcome): void {
    if (!outcome.handlerMs) return;
    const now = this.now();
    const due = outcome.kind === 'stored' ? Math.min(outcome.expiresAt, now + SETTLE_MS) : now;
    const account = this.#accountOf(request, route);
    account.expect(due, request.chance);
    if (!request.guess || request.ungoverned) return;
    const spending = { handlerMs: outcome.handlerMs, overShare: request.overShare };
    const chance =
      request.chance === undefined && account.judged < TRIAL ? 1 : account.chanceOf(request.chance);
    this.budget?.spend(spending, chance, due);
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
      const { rule = '', route, target, chained, item, overShare } = row.label;
      // One client's doing is no news about the route.
      if (overShare && isHint(rule)) continue;
      const wastedMs = row.wastedMs(waiting?.get(row.name));
      const event = {
        rule,
        route,
        target,
        chained,
        item,
        overShare,
        ...verdict,
        savedMs: row.total('savedMs'),
        wastedMs,
      };
      if (throttled) this.events.emit('throttled', { ...event, reason: 'unused' });
      else this.events.emit('recovered', { ...event, reason: 'used' });
    }
  }

  #isAffordable({ chance, overShare }: PrefetchRequest, account: Account): boolean {
    const { budget } = this;
    if (!budget || budget.affords(account.chanceOf(chance), overShare)) return true;
    if (overShare) return false;
    if (chance === undefined && account.admitted < TRIAL && !account.row.label.item) return true;
    if (budget.used(false) >= 1 || this.now() - this.#probedAt < PROBE_EVERY_MS) return false;
    this.#probedAt = this.now();
    return true;
  }

  #accountOf(request: PrefetchRequest, route: string): Account {
    const { rule, target, item, chained, overShare } = request;
    const row = this.tally.row({ rule, route, target, item, chained, overShare });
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

import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Schedule } from '../../backends/schedules.js';
import { NOWHERE, type Events } from '../../events/events.js';
import { messageOf } from '../../events/log.js';
import type { PrefetchRequest } from '../../jobs/run.js';
import type { Round, WarmSummary } from './options.js';
import type { Relayed } from './relay.js';
import type { Repeats } from './repeats.js';
import { targetsOf, type WarmTarget } from './targets.js';

const RULE = '(warm)';
/** How long a URL may wait for a free slot, or for a busy process to calm down. */
const PATIENCE_MS = 60_000;

export interface WarmerParts {
  repeats: Repeats;
  events: Events;
  now(): number;
  run(request: PrefetchRequest): Promise<Relayed>;
}

/** Runs lists of URLs, a few at a time. */
export class Warmer {
  #rounds = 0;

  constructor(private readonly parts: WarmerParts) {}

  get busy(): boolean {
    return this.#rounds > 0;
  }

  async warm(round: Round): Promise<WarmSummary> {
    const { repeats } = this.parts;
    const { every } = round;
    const explain = (error: unknown) => {
      const message = `forefetch: warm(): the repeats were not changed: ${messageOf(error)}.`;
      throw new Error(message, { cause: error });
    };
    const stopped =
      every === false ? { stopped: await repeats.stop(round.name).catch(explain) } : {};
    const [summary] = await Promise.all([
      this.#run(round, false),
      every && repeats.set(round, every).catch(explain),
    ]);
    return { ...summary, ...stopped };
  }

  /** A repeated round. It renews entries that are still fresh, so that they never run out. */
  async repeat(schedule: Schedule): Promise<void> {
    const about = { ...NOWHERE, rule: RULE, stage: 'job' } as const;
    const round = this.parts.repeats.open(schedule);
    if (round) return void (await this.#run(round, true));
    const detail = 'a repeated warming is of a later version, or has another secret. Set it again.';
    this.parts.events.emit('failed', { ...about, reason: 'unreadable', detail });
  }

  async #run(round: Round, renews: boolean): Promise<WarmSummary> {
    const { targets, bad: failed } = targetsOf(round);
    const summary = { total: targets.length + failed.length, stored: 0, fresh: 0, failed };
    const waiting = targets.values();
    let hopeless: Relayed | undefined;
    const lane = async () => {
      for (const target of waiting) {
        // A URL can end with no I/O at all, and a list of such would keep clients waiting.
        await nextTurn();
        const outcome = hopeless ?? (await this.#one(target, round, renews));
        if (outcome.kind === 'failed' && outcome.reason === 'no-worker') hopeless = outcome;
        note(summary, target, outcome);
        round.onProgress?.(summary.stored + summary.fresh + failed.length, summary.total);
      }
    };
    this.#rounds += 1;
    try {
      await Promise.all(Array.from({ length: Math.min(round.concurrency, targets.length) }, lane));
    } finally {
      this.#rounds -= 1;
    }
    failed.sort((a, b) => a.index - b.index);
    return summary;
  }

  #one({ url, caller }: WarmTarget, { headers }: Round, renews: boolean): Promise<Relayed> {
    const queuedAt = this.parts.now();
    const times = { triggeredAt: undefined, queuedAt, expiresAt: queuedAt + PATIENCE_MS };
    return this.parts.run({ rule: RULE, url, caller, headers, renews, named: true, ...times });
  }
}

function note(summary: WarmSummary, { index, given }: WarmTarget, outcome: Relayed): void {
  if (outcome.kind === 'stored') summary.stored += 1;
  else if (outcome.reason.startsWith('already-')) summary.fresh += 1;
  else {
    const status = outcome.reason === 'status' ? `answered ${outcome.status}` : undefined;
    summary.failed.push({
      index,
      url: given,
      reason: outcome.reason,
      detail: outcome.detail ?? status,
    });
  }
}

import type { Problem, Problems } from '../../events/problems.js';

/** A fault that is not met again leaves the dashboard after this long. */
const SHOWN_MS = 10_000;

export type Wording = readonly [what: string, cure: string];

/** Puts a database's faults into words, for the log and the dashboard. */
export class DatabaseProblems {
  readonly #raised = new Set<string>();

  constructor(
    protected readonly problems: Problems,
    private readonly code: Problem['code'],
    protected readonly subject: string,
    private readonly effect = 'requests run live',
  ) {}

  refused([what, cure]: Wording): void {
    const message = `${this.subject} ${what}, so ${this.effect}.`;
    this.#raised.add(message);
    this.problems.raise(message, { code: this.code, level: 'error', message, cure }, SHOWN_MS);
  }

  warn([what, cure]: Wording, shownMs?: number): void {
    const message = `${this.subject} ${what}.`;
    this.problems.raise(message, { code: this.code, level: 'warning', message, cure }, shownMs);
  }

  /** Call when the database answers again after it did not. */
  recovered(): void {
    for (const topic of this.#raised) this.problems.resolve(topic);
    this.#raised.clear();
  }
}

export const NEWER_SCHEMA: Wording = [
  'holds tables of a later release of forefetch, which this one leaves alone',
  'Upgrade this process, or give it another "prefix".',
];

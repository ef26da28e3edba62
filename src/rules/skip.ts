import type { SkipReason } from '../events/reasons.js';

export type { SkipReason };

/** Gives up on one target. The message reaches logs, so it never holds a value from traffic. */
export class Skip extends Error {
  constructor(
    readonly reason: SkipReason,
    message: string,
  ) {
    super(message);
  }
}

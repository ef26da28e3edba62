export type SkipReason =
  | 'condition'
  | 'missing-value'
  | 'no-body'
  | 'not-json'
  | 'too-large'
  | 'bad-value'
  | 'cross-origin'
  | 'max-targets'
  | 'strategy-failed';

/** Gives up on one target. The message reaches logs, so it never holds a value from traffic. */
export class Skip extends Error {
  constructor(
    readonly reason: SkipReason,
    message: string,
  ) {
    super(message);
  }
}

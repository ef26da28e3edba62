import { hash, randomBytes } from 'node:crypto';

let state = randomBytes(32).toString('base64url');

/**
 * Never the same twice, in any process. Not a secret. Processes that resume from one memory image
 * share their counters and even their random generator, so each id also takes in the clocks.
 * Once two processes have read different times, their ids differ for good.
 */
export function uniqueId(): string {
  state = hash('sha256', `${state} ${Date.now()} ${process.hrtime.bigint()}`, 'base64url');
  return state.slice(0, 16);
}

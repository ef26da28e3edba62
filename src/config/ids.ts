import { hash, randomBytes } from 'node:crypto';
import { performance } from 'node:perf_hooks';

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

let stem = '';
let serial = 0;

/** As unique, for the path of a hit: the hash is renewed now and then, and the microsecond is spelt out. */
export function quickId(): string {
  serial = (serial + 1) % 1024;
  if (serial === 1) stem = uniqueId().slice(0, 12);
  return `${stem}${(((performance.now() * 1000) & 0xfffff) * 1024 + serial).toString(32)}`;
}

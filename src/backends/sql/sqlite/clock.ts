import { steadyNow } from '../../memory/expiring-lru.js';

let offset = 0;

/**
 * The host's time, to the microsecond. Each process counts from its own start, so it is held
 * within the millisecond of the system's clock: they then agree after that is set, or after a sleep.
 */
export function hostNow(): number {
  const earliest = Date.now();
  const now = steadyNow() + offset;
  if (now < earliest) offset += earliest - now;
  else if (now >= earliest + 1) offset -= Math.max(0, now - (Date.now() + 1));
  return steadyNow() + offset;
}

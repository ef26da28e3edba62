import { onTestFinished, vi } from 'vitest';
import { Waiters } from '../../src/backends/waiters.js';

/** Gives a function that counts the requests which have begun to wait for a claim, and still do. */
export function watchWaiters() {
  const waits = vi.spyOn(Waiters.prototype, 'wait');
  onTestFinished(() => waits.mockRestore());
  return () => waits.mock.settledResults.filter(({ type }) => type === 'incomplete').length;
}

import { setTimeout as sleep } from 'node:timers/promises';

export class TimeoutError extends Error {
  override name = 'TimeoutError';
}

/** Settles as `work` does, or rejects after `ms`. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // After a stall of the event loop, timers run before replies that have arrived are read.
    const timer = setTimeout(
      () => setImmediate(() => reject(new TimeoutError(`no answer within ${ms} ms`))),
      ms,
    );
    work.then(
      (value) => {
        clearTimeout(timer);
        resolve(value);
      },
      (error: Error) => {
        clearTimeout(timer);
        reject(error);
      },
    );
  });
}

/** Resolves once `condition` holds. */
export async function until(condition: () => boolean | Promise<boolean>, every = 5): Promise<void> {
  while (!(await condition())) await sleep(every);
}

/** Whether `work` finished within `ms`. It rejects if `work` does so in that time. */
export const finishesWithin = (ms: number, work: Promise<unknown>): Promise<boolean> =>
  within(
    ms,
    work.then(() => true),
  ).catch((error: unknown) => {
    if (error instanceof TimeoutError) return false;
    throw error;
  });

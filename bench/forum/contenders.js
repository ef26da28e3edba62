/** Each has the engine's `options`, and the `middleware` that stands before every GET's handler. */
export const CONTENDERS = {
  'learn, target()': { options: { learn: true }, middleware: (prefetch) => prefetch.target() },
  'learn, cache()': { options: { learn: true }, middleware: (prefetch) => prefetch.cache() },
};

/** Against no forefetch, unless a contender has `goals` of its own. `stale` is a count. */
export const GOALS = { wait: { atMost: 0.85 }, queries: { atMost: 1.5 }, stale: {} };

import pg from 'pg';

const LEARNING = { wait: { atMost: 0.85 }, queries: { atMost: 1.5 } };
const NEVER_STALE = { stale: { atMost: 0 } };
const forTenMinutes = (prefetch) => prefetch.cache({ lifetime: '10m' });

/**
 * Each has the engine's `options`, the `middleware` that stands before every GET's handler, and
 * `goals` against no forefetch; `stale` is a count. `hits` is a goal against the contender `beside`.
 */
export const CONTENDERS = {
  'learn, target()': {
    options: { learn: true },
    middleware: (prefetch) => prefetch.target(),
    goals: LEARNING,
  },
  'learn, cache()': {
    options: { learn: true },
    middleware: (prefetch) => prefetch.cache(),
    goals: LEARNING,
  },
  'cache() without tags': { options: {}, middleware: forTenMinutes, goals: {} },
  'cache(), track': {
    options: { track: [pg] },
    middleware: forTenMinutes,
    beside: 'cache() without tags',
    goals: { ...NEVER_STALE, hits: { atLeast: 0.8 } },
  },
};

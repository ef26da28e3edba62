import pg from 'pg';

const LEARNING = { wait: { atMost: 0.85 }, queries: { atMost: 1.5 } };
const NEVER_STALE = { stale: { atMost: 0 } };
const REUSE = { drivers: [pg], reuse: true };
const forTenMinutes = (prefetch) => prefetch.cache({ lifetime: '10m' });

/**
 * Each has the engine's `options`, the `middleware` that stands before every GET's handler, and
 * `goals` against no forefetch; `stale` is a count. `farWait` is for a distant database, and
 * `hits` is against the contender `beside`.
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
  'reuse alone': { options: { track: REUSE }, middleware: () => [], goals: NEVER_STALE },
  'reuse, learn, cache()': {
    options: { learn: true, track: REUSE },
    middleware: (prefetch) => prefetch.cache(),
    beside: 'reuse alone',
    goals: {
      ...NEVER_STALE,
      queries: { atMost: 0.6 },
      wait: { atMost: 1 },
      farWait: { atMost: 0.5 },
    },
  },
};

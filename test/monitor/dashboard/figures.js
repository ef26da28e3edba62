export const AT = Date.UTC(2026, 0, 1, 12);

export const counts = (given = {}) => ({
  ...{ triggers: 0, prefetches: 0, used: 0, waiting: 0, unused: 0, hits: 0, joins: 0, misses: 0 },
  ...{ savedMs: 0, wastedMs: 0, waitingMs: 0, withheldMs: 0 },
  ...{ missed: {}, dropped: {}, skipped: {}, uncacheable: {}, failed: {} },
  ...given,
});

/** A rule with one target, which has the same counts. */
export function ruleStats(rule, route, { kind = 'rule', throttled = false, ...given } = {}) {
  const own = {
    throttled,
    ...counts({ prefetches: 10, used: 6, waiting: 2, unused: 2, ...given }),
  };
  return { rule, kind, trigger: `${route}/from`, ...own, targets: [{ route, target: 0, ...own }] };
}

export const timeline = (stepMs, pointAt) => ({
  stepMs,
  points: Array.from({ length: 60 }, (_, step) => ({
    at: AT - (59 - step) * stepMs,
    ...pointAt(step),
  })),
});

export const statsOf = (given = {}) => ({
  ...{ at: AT, backend: 'redis', problems: [], totals: counts(), rules: [], routes: [] },
  ...{ queue: { waiting: 0, running: 0, oldestMs: 0 }, processes: 2, workers: 1 },
  ...{ breaker: 'closed', recent: [], chains: [], timelines: [], ...given },
});

/** Stats of `size` rules, with `text` in every place that holds someone else's words. */
export function crowded(size, text) {
  const rules = Array.from({ length: size }, (_, index) =>
    ruleStats(`${text}-${index}`, `/${text}/${index}`, {
      kind: index % 3 === 1 ? 'learned' : 'rule',
      throttled: index === size - 1,
      used: index % 7,
      savedMs: 9e9,
      triggers: 123_456_789,
      skipped: { [text]: 3 },
    }),
  );
  const some = rules.slice(0, 7);
  return statsOf({
    rules,
    totals: counts({
      prefetches: 9e9,
      used: 5e9,
      unused: 4e9,
      hits: 5e9,
      savedMs: 9e9,
      wastedMs: 1e9,
    }),
    routes: rules.map(({ targets: [{ route }] }) => ({
      route,
      ...counts({ hits: 1, misses: 1, missed: { [text]: 1 } }),
    })),
    problems: some.map((_, index) => ({
      level: index ? 'warning' : 'error',
      message: text,
      cure: text,
    })),
    recent: some.map(({ rule }, index) => ({
      ...{ at: AT - 5_000, event: ['miss', 'failed', 'uncacheable'][index % 3], rule },
      ...{ path: `/${text}`, reason: text, detail: text },
    })),
    chains: some.slice(0, 5).map(({ rule }) => ({
      ...{ at: AT - 5_000, prefetches: 30 },
      steps: [0, 1, 2, 3, 4, 5].map((depth) => ({
        ...{ depth, rule, method: 'POST', path: `/${text}`, operation: text, early: true },
        ...{ startMs: 100 * depth, handlerMs: 100, outcome: 'failed', reason: text },
      })),
    })),
    timelines: [timeline(10_000, (step) => ({ savedMs: 900 * step, wastedMs: 200 * step }))],
  });
}

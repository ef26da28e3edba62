/** First-order Markov: after a URL left three times, the three likeliest that are not waiting. */
export function markov(threshold) {
  const rows = new Map();
  const last = new Map();
  return ({ visit, url }, isWaiting) => {
    const from = last.get(visit);
    last.set(visit, url);
    if (from !== undefined) {
      if (!rows.has(from)) rows.set(from, { total: 0, next: new Map() });
      const row = rows.get(from);
      row.total += 1;
      row.next.set(url, (row.next.get(url) ?? 0) + 1);
    }
    const row = rows.get(url);
    if (!row || row.total < 3) return [];
    return [...row.next]
      .filter(([next, count]) => count / row.total >= threshold && !isWaiting(next))
      .sort((a, b) => b[1] - a[1])
      .slice(0, 3)
      .map(([next]) => next);
  };
}

/** The baseline's coverage at a cost, between its two nearest points. Past its dearest, its best. */
export function coverageAt(curve, cost) {
  const points = [{ cost: 0, coverage: 0 }, ...curve].sort((a, b) => a.cost - b.cost);
  const index = points.findIndex((point) => point.cost > cost);
  if (index < 0) return Math.max(...points.map(({ coverage }) => coverage));
  const [low, high] = [points[index - 1], points[index]];
  return (
    low.coverage + ((high.coverage - low.coverage) * (cost - low.cost)) / (high.cost - low.cost)
  );
}

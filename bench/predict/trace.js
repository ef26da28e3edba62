import { readFileSync } from 'node:fs';
import { decodeText } from '../../dist/config/text.js';
import { canonicalUrl } from '../../dist/http/url.js';

/**
 * The requests of a trace: tab-separated visit, second and URL, with or without a heading. URLs get
 * the engine's spelling, for the baseline too.
 */
export function readTrace(file) {
  const requests = [];
  for (const [index, line] of decodeText(readFileSync(file)).split(/\r?\n/).entries()) {
    const [visit, second, url] = line.split('\t');
    if (line.trim() === '' || (index === 0 && second === 'second')) continue;
    if (!url || second === '' || !Number.isFinite(Number(second))) {
      const shown = JSON.stringify(line.slice(0, 80));
      throw new Error(
        `${file}:${index + 1}: expected visit, second and URL between tabs: ${shown}`,
      );
    }
    requests.push({ visit, at: Number(second) * 1000, url: canonicalUrl(url) });
  }
  if (requests.length === 0) throw new Error(`${file}: it holds no requests.`);
  return requests;
}

/**
 * Replays in order. `predict(request, isWaiting)` learns, and returns URLs. An entry waits until it
 * is used once or `ttl` has passed, and predicting it again does not renew it. `halves` has the
 * figures of the first and of the second half of the requests.
 */
export function replay(requests, predict, ttl) {
  const visits = new Map();
  const counts = [0, 1].map(() => ({ requests: 0, hits: 0, prefetches: 0 }));
  for (const [index, request] of requests.entries()) {
    if (!visits.has(request.visit)) visits.set(request.visit, new Map());
    const stored = visits.get(request.visit);
    const isWaiting = (url) => stored.has(url) && request.at - stored.get(url) <= ttl;
    const count = counts[Number(index >= requests.length / 2)];
    count.requests += 1;
    if (isWaiting(request.url)) count.hits += 1;
    stored.delete(request.url);
    for (const url of predict(request, isWaiting)) {
      if (isWaiting(url)) continue;
      count.prefetches += 1;
      stored.set(url, request.at);
    }
  }
  return { ...figuresOf(counts), halves: counts.map((count) => figuresOf([count])) };
}

function figuresOf(counts) {
  const sum = (name) => counts.reduce((total, count) => total + count[name], 0);
  const requests = sum('requests') || 1;
  return { coverage: sum('hits') / requests, cost: sum('prefetches') / requests };
}

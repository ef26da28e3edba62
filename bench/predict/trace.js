import { readFileSync } from 'node:fs';
import { decodeText } from '../../dist/config/text.js';

/** The requests of a trace: tab-separated visit, second and URL, with or without a heading. */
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
    requests.push({ visit, at: Number(second) * 1000, url });
  }
  if (requests.length === 0) throw new Error(`${file}: it holds no requests.`);
  return requests;
}

/**
 * Replays in order. `predict(request, waiting)` learns, and returns URLs. An entry waits until it
 * is used once or its visit ends. `keyOf` gives the spelling under which a URL is looked up.
 */
export function replay(requests, predict, keyOf = (url) => url) {
  const visits = new Map();
  let hits = 0;
  let prefetches = 0;
  for (const request of requests) {
    if (!visits.has(request.visit)) visits.set(request.visit, new Set());
    const waiting = visits.get(request.visit);
    if (waiting.delete(keyOf(request.url))) hits += 1;
    for (const url of predict(request, waiting)) {
      if (!waiting.has(url)) prefetches += 1;
      waiting.add(url);
    }
  }
  return { coverage: hits / requests.length, cost: prefetches / requests.length };
}

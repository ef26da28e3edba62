import { expect, test } from 'vitest';
import { stepsOf } from '../../../src/learning/logs/steps.ts';
import { Timeline } from '../../../src/learning/logs/timeline.ts';
import { Traffic } from '../../../src/learning/logs/traffic.ts';
import { hashOf } from '../../../src/learning/model/hash.ts';

const request = { user: 0, harHost: 0, client: 1, method: 'GET', url: '/' };

function stepsFor(clientOf) {
  const traffic = new Traffic();
  for (let at = 0; at < 200_000; at++) {
    traffic.timeline.add({ ...request, at, client: hashOf(String(clientOf(at))) });
  }
  traffic.timeline.endFile();
  const steps = stepsOf(traffic);
  return [...steps.slice(0, steps.size)];
}

test('a long log is sampled by whole users', () => {
  const steps = stepsFor((at) => at % 20_000);
  expect(steps.length / 80_000).toBeCloseTo(1, 1);
  expect(new Set(steps.map(({ user }) => user)).size * 10).toBe(steps.length);
});

test('a long log of one client gives its newest requests', () => {
  const steps = stepsFor(() => 1);
  expect([steps.length, steps.at(-1).at]).toEqual([100_000, 199_999]);
});

test('past its limit the timeline drops the oldest, whichever file came first', () => {
  const timeline = new Timeline();
  const body = 'x'.repeat(1024 * 1024 - 6);
  for (const start of [100, 0]) {
    for (let at = start; at < start + 100; at++) timeline.add({ ...request, at, body });
    timeline.endFile();
  }
  const times = Array.from(timeline.sort(timeline.places()), (it) => timeline.number(it, 'at'));
  expect([timeline.dropped, times[0], times.at(-1)]).toEqual([72, 72, 199]);
});

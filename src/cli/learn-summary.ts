import type { Mined } from '../learning/logs/mine.js';
import { percent } from '../learning/logs/rule-file.js';
import type { Traffic } from '../learning/logs/traffic.js';
import { count } from './output.js';

/** `Title: 3 of this, 2 of that.`, or no line if all are zero. */
function tally(title: string, amounts: Record<string, number>): string[] {
  const parts = Object.entries(amounts).flatMap(([what, amount]) =>
    amount ? `${amount} ${what}` : [],
  );
  return parts.length > 0 ? [`${title}: ${parts.join(', ')}.`] : [];
}

export function describeTraffic({ requests, ignored, unreadable, warnings }: Traffic): string[] {
  const { example } = unreadable;
  return [
    `Read ${count(requests, 'request')}.`,
    ...(example
      ? [
          `Skipped ${count(unreadable.count, 'unreadable line')}, such as ${example.file}:${example.line}:`,
          `  ${example.text}`,
        ]
      : []),
    ...tally('Ignored', {
      'failed or moved': ignored.failed,
      'for static files': ignored.assets,
      'by robots or prefetches': ignored.robots,
      'of other methods': ignored.otherMethods,
      'to other hosts': ignored.otherHosts,
      'that log no request': ignored.notRequests,
      'that no rule can name': ignored.opaque,
    }),
    ...warnings,
  ];
}

export function describeSample({ usable, learnedFrom, testedOn }: Mined): string[] {
  const used = learnedFrom + testedOn;
  return used < usable ? [`The counts are of a sample: ${used} of ${usable} requests.`] : [];
}

export function describeMining(mined: Mined, minHitRate: number): string[] {
  const { learnedFrom, testedOn, leftOut, coverage, rules } = mined;
  return [
    `Learned from the earlier ${count(learnedFrom, 'request')} and tested on the later ${testedOn}.`,
    ...describeSample(mined),
    ...tally('Rules left out', {
      [`with a hit rate under ${percent(minHitRate)} or a single hit`]: leftOut.weak,
      'never set off in the later part': leftOut.untested,
      'covered by better ones': leftOut.redundant,
      'that name an id or may hold a secret': leftOut.unsafe,
    }),
    ...(rules.length > 0
      ? [`The rules would have answered ${percent(coverage)} of the later requests.`]
      : []),
  ];
}

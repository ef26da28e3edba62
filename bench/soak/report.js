import { VIOLATIONS } from './ledger.js';
import { FEWEST_REQUESTS } from './memory.js';

const OUTCOMES = { hit: 'hits', joined: 'joins', miss: 'misses', bypass: 'bypassed' };
const MIX = [
  'writes',
  'prefetches',
  'chained hits',
  'POST hits',
  'late-tag hits',
  'tracked pg hits',
  'tracked mongodb hits',
  'reused results',
  'header hits',
  'header changes',
];
const RELEASED = ['released hits', 'released writes'];
const APART = ['cut off', 'undelivered writes', 'allowed stale'];

const labelOf = (key) => VIOLATIONS[key] ?? OUTCOMES[key] ?? key;
const figure = (value = 0) => Math.round(value).toLocaleString('en');

/** What must have happened at least once. */
const mixOf = ({ released, faults }) => [
  ...['hit', 'joined', 'miss', ...MIX],
  ...(released ? RELEASED : []),
  ...faults,
];

/** A sentence for each requirement that a run did not meet. */
export function failuresOf(result) {
  const { counts, requests, crashes, memory, stray } = result;
  const never = mixOf(result).filter((key) => !counts[key]);
  return [
    ...Object.keys(VIOLATIONS).map((key) => counts[key] && `${labelOf(key)}: ${counts[key]}`),
    counts.requests !== requests && `only ${figure(counts.requests)} of ${figure(requests)} sent`,
    never.length > 0 && `never happened: ${never.map(labelOf).join(', ')}`,
    crashes.length > 0 && `crashed: ${crashes.join(', ')}`,
    ...memory.map(({ name, measure, flat }) => flat === false && `${name}'s ${measure} grew`),
    stray.length > 0 && `${stray.length} keys never expire, such as ${stray[0]}`,
  ].filter(Boolean);
}

export function printRun(result, verbose) {
  const { name, counts, seconds, examples, events, memory } = result;
  const failures = failuresOf(result);
  const rate = figure(counts.requests / seconds);
  const outcomes = Object.keys(OUTCOMES).map((key) => `${figure(counts[key])} ${labelOf(key)}`);
  const sent = `${figure(counts.requests)} requests in ${figure(seconds)} s (${rate}/s)`;
  console.log(`${failures.length ? 'FAIL' : 'ok  '} ${name}: ${sent}; ${outcomes.join(', ')}`);
  const details = [...failures, ...examples.map((example) => JSON.stringify(example))];
  if (verbose || failures.length > 0) details.push(`events: ${JSON.stringify(events)}`);
  if (memory.some(({ flat }) => flat === undefined)) {
    details.push(
      `memory is not judged unless a run sends all its requests, and at least ${figure(FEWEST_REQUESTS)}`,
    );
  }
  for (const line of details) console.log(`     ${line}`);
}

export function printTable(head, rows) {
  const widths = head.map((_, at) => Math.max(...[head, ...rows].map((row) => row[at].length)));
  const line = (row) => `| ${row.map((cell, at) => cell.padEnd(widths[at])).join(' | ')} |`;
  console.log(
    `\n${[head, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n')}`,
  );
}

export function printSummary(results) {
  const total = (of) => results.reduce((sum, result) => sum + (of(result) ?? 0), 0);
  const all = {
    name: 'All',
    seconds: total(({ seconds }) => seconds),
    counts: {},
  };
  const mix = new Set(results.flatMap(mixOf));
  const keys = new Set([...Object.keys({ ...VIOLATIONS, ...OUTCOMES }), ...mix, ...APART]);
  for (const key of ['requests', ...keys]) all.counts[key] = total(({ counts }) => counts[key]);

  const columns = [...results, all];
  const applies = (result, key) => result === all || !mix.has(key) || mixOf(result).includes(key);
  const row = (label, cell) => [label, ...columns.map(cell)];
  printTable(
    row('', ({ name }) => name),
    [
      row('requests', ({ counts }) => figure(counts.requests)),
      row('seconds', ({ seconds }) => figure(seconds)),
      row('requests a second', ({ counts, seconds }) => figure(counts.requests / seconds)),
      ...[...keys].map((key) =>
        row(labelOf(key), (result) => (applies(result, key) ? figure(result.counts[key]) : '')),
      ),
    ],
  );

  printTable(
    ['Run', 'Process', 'MiB of', 'First third', 'Middle', 'Last', 'Limit', 'Flat'],
    results.flatMap((result) =>
      result.memory.map(({ name, measure, thirds, limit, flat }) => [
        ...[result.name, name, measure === 'rss' ? 'RSS' : measure],
        ...[...thirds, limit].map((mib) => (Number.isNaN(mib) ? '' : mib.toFixed(1))),
        { true: 'yes', false: 'NO', undefined: 'not judged' }[flat],
      ]),
    ),
  );
}

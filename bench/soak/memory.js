import { setTimeout as sleep } from 'node:timers/promises';

const MIB = 2 ** 20;
const SAMPLE_MS = 5000;
/** The processes that live for the whole run. */
const WATCHED = ['web-1', 'web-2', 'worker-1'];
/** How far the last third of a run may lie above the middle third. The first third is warm-up. */
const SLACK = { heap: { share: 0.05, mib: 1 }, rss: { share: 0.1, mib: 8 } };

/** Resolves with the samples that were taken while `running()` held. */
export async function watchMemory({ fleet, running, progress }) {
  const rows = [];
  for (;;) {
    await sleep(SAMPLE_MS);
    if (!running()) return rows;
    const row = { ...progress(), memory: {} };
    for (const name of [...WATCHED, 'worker-2']) row.memory[name] = await fleet.sample(name);
    rows.push(row);
  }
}

export function printMemory(rows) {
  const text = (sample) =>
    sample ? `${(sample.rss / MIB).toFixed(0)} / ${(sample.heap / MIB).toFixed(1)}` : 'down';
  const line = (cells) => console.log(cells.map((cell) => String(cell).padStart(13)).join(''));
  console.log('\nMemory in MiB, as RSS / heap after a collection');
  line(['seconds', 'requests', ...WATCHED, 'worker-2']);
  const step = Math.ceil(rows.length / 12);
  for (const { seconds, requests, memory } of rows.filter((_, index) => index % step === 0)) {
    line([seconds.toFixed(0), requests, ...Object.values(memory).map(text)]);
  }
}

/** A requirement for each measure of each process, as `[met, text]`. */
export function flatness(rows) {
  if (rows.length < 6)
    return [[false, 'memory is flat: too few samples; run for a minute or more']];
  const third = Math.floor(rows.length / 3);
  const parts = [rows.slice(-2 * third, -third), rows.slice(-third)];
  return WATCHED.flatMap((name) =>
    Object.entries(SLACK).map(([measure, { share, mib }]) => {
      const [middle, last] = parts.map((part) =>
        median(part.map(({ memory }) => memory[name]?.[measure] / MIB)),
      );
      const limit = middle * (1 + share) + mib;
      const [from, to, most] = [middle, last, limit].map((value) => value.toFixed(1));
      return [last <= limit, `${name} ${measure} is flat: ${from} to ${to} MiB (limit ${most})`];
    }),
  );
}

const median = (values) => values.sort((a, b) => a - b)[Math.floor(values.length / 2)];

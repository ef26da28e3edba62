const MIB = 2 ** 20;
/** The processes that live for the whole run. The released one's code is not under test. */
const WATCHED = ['web-1', 'worker-1'];
const SAMPLES = 18;
/** In a shorter run, bounded caches are still filling after the first third. */
export const FEWEST_REQUESTS = 100_000;
/** How far the last third of a run may lie above the middle third. The first third is warm-up. */
const SLACK = { heap: { share: 0.05, mib: 1 }, rss: { share: 0.1, mib: 8 } };

const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** Resolves with a row for each measure of each process, with the mean MiB of each third. */
export async function watchMemory({ fleet, processes, requests, progress }) {
  const judged = requests >= FEWEST_REQUESTS;
  const count = judged ? SAMPLES : 3;
  const names = WATCHED.filter((name) => processes.includes(name));
  const samples = [];
  while (samples.length < count && (await progress.reached((samples.length + 0.5) / count))) {
    samples.push(await Promise.all(names.map((name) => fleet.sample(name))));
  }
  const isWhole = samples.length === count;
  const parts = [0, 1, 2].map((n) => samples.slice((n * count) / 3, ((n + 1) * count) / 3));
  return names.flatMap((name, at) =>
    Object.entries(SLACK).map(([measure, { share, mib }]) => {
      const thirds = parts.map((part) => mean(part.map((row) => row[at]?.[measure] / MIB)));
      const limit = thirds[1] * (1 + share) + mib;
      return {
        name,
        measure,
        thirds,
        limit,
        flat: judged && isWhole ? thirds[2] <= limit : undefined,
      };
    }),
  );
}

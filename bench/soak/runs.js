/** The runs of one soak. `share` is each one's part of the requests, and `visits` how many run at once. */
export const RUNS = [
  { backend: 'redis', framework: 'express', share: 0.25, released: true },
  { backend: 'redis', framework: 'nest', share: 0.15 },
  { backend: 'postgres', framework: 'fastify', share: 0.15 },
  { backend: 'mongodb', framework: 'express', share: 0.1, visits: 8 },
  { backend: 'sqlite', framework: 'express', share: 0.15 },
  { backend: 'sqlite', framework: 'fastify', share: 0.2 },
].map((run) => ({
  visits: 32,
  ...run,
  name: `${run.backend}-${run.framework}`,
  // On SQLite and MongoDB each web process runs its own jobs.
  processes: [
    'web-1',
    'web-2',
    ...(['sqlite', 'mongodb'].includes(run.backend) ? [] : ['worker-1', 'worker-2']),
    ...(run.released ? ['released'] : []),
  ],
}));

/** Gives each run its number of requests, so that they add up to `total` exactly. */
export function apportion(runs, total) {
  let shares = runs.reduce((sum, { share }) => sum + share, 0);
  let left = total;
  return runs.map((run) => {
    const requests = Math.round((left * run.share) / shares);
    left -= requests;
    shares -= run.share;
    return { ...run, requests };
  });
}
